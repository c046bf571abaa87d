/* The console, the log, and how this run began and ends. */
#include "boot.h"
#include "engine.h"

static void js_print(txMachine *the) {
  FILE *console = integer_argument(0, STDOUT_FILENO, STDERR_FILENO) == STDOUT_FILENO ? stdout : stderr;
  Span line = bytes_argument(1, false);
  fwrite(line.data, 1, line.length, console);
  fputc('\n', console);
  fflush(console);
}

static void js_retain_line(txMachine *the) {
  Span line = bytes_argument(0, false);
  retained_log_add((char *)line.data, line.length);
}

static void js_previous_log(txMachine *the) {
  push_outside_bytes(boot.previous_log, boot.previous_log_length);
  mxPullSlot(mxResult);
}

static void js_launch(txMachine *the) { fxStringX(the, mxResult, (txString)boot.launch); }
static void js_restart_reason(txMachine *the) { fxStringX(the, mxResult, (txString)boot.reason); }
static void js_note_started(txMachine *the) { watchdog_note_started(); }
static void js_restart(txMachine *the) { exit(EXIT_RESTART); }
static void js_exit(txMachine *the) { exit(integer_argument(0, 0, 63)); }

void install_system(void) {
  add_methods((Method[]){{"print", js_print},
                         {"retainLine", js_retain_line},
                         {"previousLog", js_previous_log},
                         {"launch", js_launch},
                         {"restartReason", js_restart_reason},
                         {"noteStarted", js_note_started},
                         {"restart", js_restart},
                         {"exit", js_exit},
                         {0}});
}
