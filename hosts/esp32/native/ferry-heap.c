// The one place that looks inside the engine: a release build has no instrumentation to ask.
#include "xsAll.h"

void ferry_heap_used_bytes(txMachine *the) {
  fxInteger(the, mxResult, the->currentHeapCount * sizeof(txSlot) + the->currentChunksSize);
}
