#include "loop.h"

#include <errno.h>
#include <sys/prctl.h>

#define WAIT_MS_MAX 60000.0

static Handle *handles;
static int handle_count;

double now_ms(void) {
  static time_t first_second = -1;
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  if (first_second < 0) first_second = now.tv_sec;
  return (now.tv_sec - first_second) * 1e3 + now.tv_nsec / 1e6;
}

void *handle_new(const HandleType *type, size_t size, int fd, short wanted) {
  Handle *handle = calloc(1, size);
  if (!handle) fxAbort(the, XS_NOT_ENOUGH_MEMORY_EXIT);
  *handle = (Handle){.type = type, .fd = fd, .wanted = wanted, .deadline_ms = NEVER};
  Handle **last = &handles;
  while (*last) last = &(*last)->next;
  *last = handle;
  handle_count++;
  return handle;
}

void handle_close(Handle *handle) {
  if (!handle || handle->is_closed) return;
  if (handle->fd >= 0) close(handle->fd);
  handle->fd = -1;
  handle->deadline_ms = NEVER;
  handle->is_closed = true;
  if (handle->object.kind == XS_REFERENCE_KIND) fxSetHostData(the, &handle->object, NULL);
  fxForget(the, &handle->object);
  fxForget(the, &handle->listener);
}

/* Frees nothing: it marks a host object as a handle's. */
static void handle_mark(void *handle) {}

void handle_define(const HandleType *type, const Method *methods) {
  fxNewHostObject(the, handle_mark);
  add_methods(methods);
  keep(type->prototype, the->stack);
  mxPop();
}

void handle_return(Handle *handle, txSlot *listener) {
  keep(&handle->listener, listener);
  mxPushSlot(handle->type->prototype);
  fxNewHostInstance(the);
  fxSetHostData(the, the->stack, handle);
  keep(&handle->object, the->stack);
  mxPullSlot(mxResult);
}

void *handle_of_this(const HandleType *type) {
  Handle *handle = host_data_of_this(handle_mark);
  if (handle && handle->type != type) mxTypeError("the method was called on the wrong object");
  return handle;
}

static void free_closed_handles(void) {
  for (Handle **link = &handles, *handle; (handle = *link);) {
    if (handle->is_closed) {
      *link = handle->next;
      free(handle);
      handle_count--;
    } else {
      link = &handle->next;
    }
  }
}

static Handle *earliest(void) {
  Handle *first = NULL;
  for (Handle *handle = handles; handle; handle = handle->next)
    if (handle->deadline_ms < (first ? first->deadline_ms : NEVER)) first = handle;
  return first;
}

static bool has_work(void) {
  for (Handle *handle = handles; handle; handle = handle->next)
    if (!handle->is_background && (handle->fd >= 0 || handle->deadline_ms != NEVER)) return true;
  return false;
}

static void run_round(void) {
  int count = handle_count;
  struct pollfd polled[count];
  Handle *handle = handles;
  for (int index = 0; index < count; index++, handle = handle->next)
    polled[index] = (struct pollfd){.fd = handle->fd, .events = handle->wanted};

  Handle *first = earliest();
  double wait_ms = first ? fmax(0, fmin(first->deadline_ms - now_ms(), WAIT_MS_MAX)) : WAIT_MS_MAX;
  int64_t wait_ns = ceil(wait_ms * 1e6);
  struct timespec wait = {.tv_sec = wait_ns / 1000000000, .tv_nsec = wait_ns % 1000000000};
  if (ppoll(polled, count, &wait, NULL) < 0) {
    if (errno == EINTR) return;
    perror("ppoll");
    abort();
  }

  /* Input comes before deadlines, and only those fire that had passed when it was looked for: after a pause, a reply
   * that waits must not be taken for a timeout. */
  double woke_ms = now_ms();
  handle = handles;
  for (int index = 0; index < count; index++, handle = handle->next)
    if (polled[index].revents && handle->fd == polled[index].fd) handle->type->on_ready(handle, polled[index].revents);
  while ((handle = earliest()) && handle->deadline_ms < woke_ms) {
    handle->deadline_ms = NEVER;
    handle->type->on_deadline(handle);
  }
}

void loop_run(void) {
  /* By default the kernel may wake us 50 us late, which is over half a character at 115200 baud. */
  prctl(PR_SET_TIMERSLACK, 1UL);
  for (free_closed_handles(); has_work(); free_closed_handles()) run_round();
}
