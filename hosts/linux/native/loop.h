/* The event loop. A handle waits for a descriptor, a deadline or both, and may have a JavaScript object as its face. */
#ifndef FERRY_LOOP_H
#define FERRY_LOOP_H

#include <poll.h>

#include "engine.h"

#define NEVER INFINITY

typedef struct Handle Handle;

typedef struct {
  void (*on_ready)(Handle *handle, short ready);
  void (*on_deadline)(Handle *handle);
  txSlot *prototype;
} HandleType;

struct Handle {
  const HandleType *type;
  Handle *next;
  int fd; /* Or -1. */
  short wanted;
  bool is_closed;     /* Its memory lasts until the loop's round ends. */
  bool is_background; /* It does not keep the loop running. */
  double deadline_ms;
  txSlot object;   /* What JavaScript holds. */
  txSlot listener; /* What is called. */
};

double now_ms(void);
/* Returns when nothing is left to wait for. */
void loop_run(void);

/* `size` is that of a struct which begins with a Handle. */
void *handle_new(const HandleType *type, size_t size, int fd, short wanted);
void handle_close(Handle *handle);
/* Makes the prototype of a type's objects. */
void handle_define(const HandleType *type, const Method *methods);
/* Makes the handle's object, as the result of the running native function. */
void handle_return(Handle *handle, txSlot *listener);
/* The handle of `this`; NULL once it is closed. */
void *handle_of_this(const HandleType *type);

/* Runs `work` on another thread, then `done` in a turn, which pushes the arguments for `callback` and counts them. */
typedef struct Job Job;
struct Job {
  void (*work)(Job *job);
  int (*done)(Job *job);
  txSlot callback;
};

/* `size` is that of a struct which begins with a Job. Both throw if there is no room; neither moves a span. */
void *job_new(size_t size);
void job_start(Job *job, txSlot *callback);

#endif
