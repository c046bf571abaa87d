// Data partitions and the two firmware slots.
#include "ferry.h"

#include "esp_ota_ops.h"
#include "esp_partition.h"

static esp_ota_handle_t update;  // 0 while no slot is being written

static const esp_partition_t *partitionAt(xsMachine *the) {
  const char *label = xsmcToString(xsArg(0));
  const esp_partition_t *partition = esp_partition_find_first(ESP_PARTITION_TYPE_ANY, ESP_PARTITION_SUBTYPE_ANY, label);
  if (!partition) xsUnknownError("the partition table is not Ferry485's: flash the board over its serial port");
  return partition;
}

void ferry_partition_size(xsMachine *the) {
  xsmcSetInteger(xsResult, partitionAt(the)->size);
}

void ferry_partition_read(xsMachine *the) {
  const esp_partition_t *partition = partitionAt(the);
  size_t length, position = ferry_index(the, 1, partition->size + 1);
  uint8_t *bytes = ferry_bytes(the, 2, true, &length);
  if (length) ferry_check(the, esp_partition_read(partition, position, bytes, length), "reading flash");
}

void ferry_partition_write(xsMachine *the) {
  const esp_partition_t *partition = partitionAt(the);
  size_t length, position = ferry_index(the, 1, partition->size + 1);
  const uint8_t *bytes = ferry_bytes(the, 2, false, &length);
  if (length) ferry_check(the, esp_partition_write(partition, position, bytes, length), "writing flash");
}

void ferry_partition_erase(xsMachine *the) {
  const esp_partition_t *partition = partitionAt(the);
  size_t position = ferry_index(the, 1, partition->size + 1), length = ferry_index(the, 2, partition->size + 1);
  ferry_check(the, esp_partition_erase_range(partition, position, length), "erasing flash");
}

void ferry_slot_running(xsMachine *the) {
  xsmcSetInteger(xsResult, esp_ota_get_running_partition()->subtype == ESP_PARTITION_SUBTYPE_APP_OTA_1);
}

void ferry_slot_is_on_trial(xsMachine *the) {
  esp_ota_img_states_t state;
  esp_err_t result = esp_ota_get_state_partition(esp_ota_get_running_partition(), &state);
  xsmcSetBoolean(xsResult, result == ESP_OK && state == ESP_OTA_IMG_PENDING_VERIFY);
}

void ferry_slot_confirm(xsMachine *the) {
  ferry_check(the, esp_ota_mark_app_valid_cancel_rollback(), "confirming the firmware");
}

void ferry_slot_abort(xsMachine *) {
  if (update) esp_ota_abort(update);
  update = 0;
}

void ferry_slot_begin(xsMachine *the) {
  ferry_slot_abort(the);
  // Erasing the whole slot at once would stop the bridge for seconds, so each sector is erased as it is reached.
  esp_err_t result = esp_ota_begin(esp_ota_get_next_update_partition(NULL), OTA_WITH_SEQUENTIAL_WRITES, &update);
  ferry_check(the, result, "opening the idle slot");
}

void ferry_slot_write(xsMachine *the) {
  size_t length;
  const uint8_t *bytes = ferry_bytes(the, 0, false, &length);
  if (length) ferry_check(the, esp_ota_write(update, bytes, length), "writing the idle slot");
}

void ferry_slot_activate(xsMachine *the) {
  esp_err_t result = esp_ota_end(update);  // Frees the handle whatever it finds.
  update = 0;
  ferry_check(the, result, "checking the image");
  ferry_check(the, esp_ota_set_boot_partition(esp_ota_get_next_update_partition(NULL)), "selecting the slot");
}
