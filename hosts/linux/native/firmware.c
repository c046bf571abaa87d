/* The running firmware's side of the slots. */
#include <errno.h>

#include "boot.h"
#include "engine.h"

static int idle_slot(void) { return boot.record.slot ^ 1; }

static void check(bool succeeded) {
  if (!succeeded) mxUnknownError("the firmware slot failed: %s", strerror(errno));
}

static void refuse_on_trial(void) {
  if (boot.record.state == ON_TRIAL) mxUnknownError("the running firmware is still on trial");
}

static void js_running_slot(txMachine *the) { return_integer(boot.record.slot); }
static void js_slot_bytes(txMachine *the) { return_integer(SLOT_BYTES); }
static void js_is_on_trial(txMachine *the) { return_boolean(boot.record.state == ON_TRIAL); }

static void js_confirm_slot(txMachine *the) {
  if (boot.record.state != ON_TRIAL) return;
  BootRecord record = boot.record;
  record.state = CONFIRMED;
  check(boot_record_save(record));
  boot.record = record;
  watchdog_note_started();
}

static void js_erase_idle_slot(txMachine *the) {
  refuse_on_trial();
  /* An earlier activation is taken back first, so that the record never names a slot that is being written. */
  check(boot_record_save(boot.record) && ftruncate(files.slots[idle_slot()], 0) == 0);
}

static void js_write_idle_slot(txMachine *the) {
  refuse_on_trial();
  Span bytes = bytes_argument(1, false);
  int position = integer_argument(0, 0, SLOT_BYTES - (int)bytes.length);
  check(write_at(files.slots[idle_slot()], position, bytes.data, bytes.length));
}

static void js_activate_idle_slot(txMachine *the) {
  refuse_on_trial();
  Image image;
  uint8_t *memory = slot_load(idle_slot(), &image);
  if (!memory) mxUnknownError("this is not a whole image for the linux host");
  free(memory);
  BootRecord record = {idle_slot(), NEW, boot.record.is_slot0_filled || idle_slot() == 0};
  check(fdatasync(files.slots[idle_slot()]) == 0 && boot_record_save(record));
}

static void js_page(txMachine *the) {
  if (boot.image.page_length == 0) return;
  push_outside_bytes(boot.image.page, boot.image.page_length);
  mxPullSlot(mxResult);
}

void install_firmware(void) {
  add_methods((Method[]){{"runningSlot", js_running_slot},
                         {"slotBytes", js_slot_bytes},
                         {"isOnTrial", js_is_on_trial},
                         {"confirmSlot", js_confirm_slot},
                         {"eraseIdleSlot", js_erase_idle_slot},
                         {"writeIdleSlot", js_write_idle_slot},
                         {"activateIdleSlot", js_activate_idle_slot},
                         {"page", js_page},
                         {0}});
}
