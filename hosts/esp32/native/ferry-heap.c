// The JavaScript heap. This is the one file that looks inside the engine, so check it when the SDK's version changes.
#include "xsAll.h"

#ifndef modCloneMachine
#error "build with npm run firmware, which moves the SDK's modCloneMachine out of the way"
#endif
#undef modCloneMachine

// `creation.static` in manifest.json.
#define HEAP_BYTES 131072

// The SDK asks malloc for this block, and by then the one region of RAM that is large enough may be too full. As a
// variable, it is the linker that finds the room, or says that there is none.
static uint8_t heap[HEAP_BYTES] __attribute__((aligned(8)));

extern void *xsPreparationAndCreation(txCreation **creation);

// The SDK's start-up calls this once. Its allocator takes the bounds of the block from the machine's first context.
txMachine *modCloneMachine(txCreation *creation, const char *) {
  txPreparation *preparation = xsPreparationAndCreation(&creation);
  uint8_t *bounds[] = {heap, heap + HEAP_BYTES};
  txMachine *the = fxPrepareMachine(creation, preparation, preparation->main, bounds, NULL);
  the->context = NULL;
  return the;
}

void ferry_collect_garbage(txMachine *the) { fxCollectGarbage(the); }

// A release build has no instrumentation to ask.
void ferry_heap_used_bytes(txMachine *the) {
  txSize slots = the->currentHeapCount + (the->stackTop - the->stackBottom);
  fxInteger(the, mxResult, slots * sizeof(txSlot) + the->currentChunksSize);
}
