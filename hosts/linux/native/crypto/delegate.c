/* For the 32-bit build, which has no OpenSSL to link: each computation runs in the 64-bit program beside this one. */
#include <limits.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "backend.h"

#define SUFFIX "-crypto"

struct Computation {
  pid_t service;
  int fd;
  bool has_failed;
};

static bool start_service(Algorithm algorithm, int fd, pid_t *service) {
  char path[PATH_MAX];
  ssize_t length = readlink("/proc/self/exe", path, sizeof path - sizeof SUFFIX);
  if (length < 0) return false;
  strcpy(path + length, SUFFIX);
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, fd, STDIN_FILENO);
  posix_spawn_file_actions_adddup2(&actions, fd, STDOUT_FILENO);
  int error = posix_spawn(service, path, &actions, NULL, (char *[]){path, (char[]){algorithm, 0}, NULL}, environ);
  posix_spawn_file_actions_destroy(&actions);
  return error == 0;
}

Computation *computation_begin(Algorithm algorithm) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0) return NULL;
  Computation *computation = calloc(1, sizeof *computation);
  bool started = computation && start_service(algorithm, ends[1], &computation->service);
  close(ends[1]);
  if (!started) {
    close(ends[0]);
    free(computation);
    return NULL;
  }
  computation->fd = ends[0];
  return computation;
}

void computation_feed(Computation *computation, const void *bytes, size_t length) {
  if (send(computation->fd, bytes, length, MSG_NOSIGNAL) != (ssize_t)length) computation->has_failed = true;
}

bool computation_finish(Computation *computation, uint8_t result[RESULT_BYTES]) {
  shutdown(computation->fd, SHUT_WR);
  bool succeeded = recv(computation->fd, result, RESULT_BYTES, MSG_WAITALL) == RESULT_BYTES && !computation->has_failed;
  close(computation->fd);
  waitpid(computation->service, NULL, 0);
  free(computation);
  return succeeded;
}
