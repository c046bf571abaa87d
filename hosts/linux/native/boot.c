#include "boot.h"

#include <errno.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "engine.h"

#define TICK_MS 100
/* Crashes count as one series while each comes within this time of its boot. */
#define STABLE_MS 30000

Boot boot;

static void save(BootRecord record) {
  if (!boot_record_save(record)) fail("cannot write the boot record: %s", strerror(errno));
}

/* Settles which slot boots, and records that first. Returns the memory that holds its image, if not the built-in one. */
static uint8_t *choose_image(Image built_in) {
  BootRecord stored = boot_record_load(), record = stored;
  if (record.state == NEW) {
    record.state = ON_TRIAL;
  } else if (record.state == ON_TRIAL) {
    record.slot ^= 1;
    record.state = CONFIRMED;
  }
  uint8_t *memory = NULL;
  boot.image = built_in;
  while (record.slot == 1 || record.is_slot0_filled) {
    Image image;
    if ((memory = slot_load(record.slot, &image))) {
      boot.image = image;
      break;
    }
    fprintf(stderr, "firmware slot %d is damaged\n", record.slot);
    /* Only beside a trial is the other slot known to be good; else it may hold an image that was refused. */
    if (record.state == ON_TRIAL) record = (BootRecord){record.slot ^ 1, CONFIRMED, record.is_slot0_filled};
    else record = (BootRecord){0, CONFIRMED, false};
  }
  if (record.slot != stored.slot || record.state != stored.state || record.is_slot0_filled != stored.is_slot0_filled)
    save(record);
  boot.record = record;
  return memory;
}

typedef struct {
  int status;
  bool hung;
  bool was_stable;
} Ending;

static Ending run_firmware(void) {
  sigset_t child_ended;
  sigemptyset(&child_ended);
  sigaddset(&child_ended, SIGCHLD);
  sigprocmask(SIG_BLOCK, &child_ended, NULL);
  pid_t bootloader = getpid(), firmware = fork();
  if (firmware < 0) fail("cannot start the firmware: %s", strerror(errno));
  if (firmware == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    exit(getppid() == bootloader ? engine_run() : EXIT_FAILURE);
  }

  /* Time is counted in ticks, so that a machine that was suspended does not look like a hang. */
  Ending ending = {0};
  int status, ran_ms = 0;
  while (waitpid(firmware, &status, WNOHANG) != firmware) {
    if (sigtimedwait(&child_ended, NULL, &(struct timespec){.tv_nsec = TICK_MS * 1000000}) == SIGCHLD) continue;
    if (ran_ms < STABLE_MS) ran_ms += TICK_MS;
    if (!ending.hung && (ending.hung = watchdog_has_expired(TICK_MS))) kill(firmware, SIGKILL);
  }
  ending.status = WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_CRASHED;
  ending.was_stable = ran_ms >= STABLE_MS;
  if (ending.hung) fputs("the watchdog stopped the firmware, which hung\n", stderr);
  else if (WIFSIGNALED(status)) fprintf(stderr, "the firmware crashed: %s\n", strsignal(WTERMSIG(status)));
  return ending;
}

int bootloader_run(Image built_in) {
  boot.reason = "power-on";
  for (int crashes = 0;;) {
    uint8_t *memory = choose_image(built_in);
    retained_begin_run();
    Ending ending = run_firmware();
    free(memory);
    boot.reason = ending.hung ? "watchdog" : ending.status == EXIT_RESTART ? "software" : "crash";
    if (ending.was_stable || ending.status == EXIT_RESTART) crashes = 0;
    /* However a trial ends, the old firmware comes back. */
    if (ending.status == EXIT_RESTART || boot_record_load().state == ON_TRIAL) continue;
    if (ending.status != EXIT_CRASHED || ++crashes >= options.crashes_max) return ending.status;
  }
}
