/*
 * The bootloader is the parent process. It picks a slot, forks the firmware, watches it, and boots again when it
 * ends. What is declared here is set before the fork, so the firmware inherits it.
 */
#ifndef FERRY_BOOT_H
#define FERRY_BOOT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define EXIT_CRASHED 70
#define EXIT_RESTART 75
#define SLOT_BYTES (4 << 20)
#define LOG_BYTES 4096

/* main.c */
typedef struct {
  const char *data_dir; /* NULL: files last only as long as the bootloader. */
  size_t heap_bytes;
  int stack_slots;
  bool takes_census;
  int watchdog_ms;
  int control_fd; /* Or -1. */
  int crashes_max;
} Options;

extern Options options;

/* Prints the message and exits. */
void fail(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));

/* files.c */
#define AREA_COUNT 8

typedef struct {
  int areas[AREA_COUNT];
  int slots[2];
  int boot_record;
  int log;
} Files;

extern Files files;

void files_open(void);
/* Each sets errno on failure. */
bool write_at(int fd, off_t position, const void *bytes, size_t length);
/* Bytes past the file's end read as FF. */
bool read_at(int fd, off_t position, void *bytes, size_t length);

/* slots.c */
typedef struct {
  char *script;
  size_t script_length;
  uint8_t *page;
  size_t page_length;
} Image;

typedef enum { CONFIRMED, NEW, ON_TRIAL } SlotState;

typedef struct {
  int slot;
  SlotState state;
  /* Until an update has filled slot 0, it stands for the build that was started. */
  bool is_slot0_filled;
} BootRecord;

/* Returns the count of bytes that the image takes; 0 if they do not begin with a whole one. */
size_t image_parse(uint8_t *bytes, size_t length, Image *image);
/* Returns the memory that `image` points into, which the caller frees; NULL if the slot holds no whole image. */
uint8_t *slot_load(int slot, Image *image);
BootRecord boot_record_load(void);
bool boot_record_save(BootRecord record);

/* boot.c */
typedef struct {
  Image image;
  BootRecord record;
  const char *launch; /* JSON. */
  const char *reason;
  char previous_log[LOG_BYTES];
  size_t previous_log_length;
} Boot;

extern Boot boot;

/* Returns the exit status once the firmware has ended for good. */
int bootloader_run(Image built_in);

/* retained.c: memory that outlives the firmware. */
void retained_open(void);
/* Moves the log to `boot.previous_log`, and resets the watchdog. */
void retained_begin_run(void);
void retained_log_add(const char *line, size_t length);
void watchdog_turn_began(void);
void watchdog_turn_ended(void);
void watchdog_note_started(void);
/* For the bootloader, each time that `elapsed_ms` have passed. */
bool watchdog_has_expired(int elapsed_ms);

#endif
