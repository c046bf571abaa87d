/* Slow work on threads of its own. A thread touches only its job, and hands it back through a pipe. */
#include <errno.h>
#include <fcntl.h>

#include "loop.h"

#define JOBS_MAX 64

static Handle *finished;
static int finished_input;
static int job_count;

static void *run_job(void *context) {
  Job *job = context;
  job->work(job);
  while (write(finished_input, &job, sizeof job) < 0 && errno == EINTR) continue;
  return NULL;
}

static void call_back(void *context) {
  Job *job = context;
  mxPushUndefined();
  mxPushSlot(&job->callback);
  mxCall();
  int count = job->done(job);
  mxRunCount(count);
}

static void on_finished(Handle *handle, short ready) {
  Job *job;
  if (read(handle->fd, &job, sizeof job) != sizeof job) return;
  finished->is_background = --job_count == 0;
  engine_turn(call_back, job);
  fxForget(the, &job->callback);
  free(job);
}

void *job_new(size_t size) {
  static const HandleType FINISHED = {.on_ready = on_finished};
  if (job_count == JOBS_MAX) mxUnknownError("%d slow jobs are running already", JOBS_MAX);
  if (!finished) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0) mxUnknownError("cannot start a job: %s", strerror(errno));
    finished = handle_new(&FINISHED, sizeof(Handle), ends[0], POLLIN);
    finished->is_background = true;
    finished_input = ends[1];
  }
  Job *job = calloc(1, size);
  if (!job) mxUnknownError("cannot start a job: out of memory");
  return job;
}

void job_start(Job *job, txSlot *callback) {
  pthread_t thread;
  int error = pthread_create(&thread, NULL, run_job, job);
  if (error) {
    free(job);
    mxUnknownError("cannot start a job: %s", strerror(error));
  }
  pthread_detach(thread);
  keep(&job->callback, callback);
  job_count++;
  finished->is_background = false;
}
