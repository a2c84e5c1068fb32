/* Asking Erlang/OTP what the answer should be. */
#ifndef TESTS_TERM_ORACLE_H
#define TESTS_TERM_ORACLE_H

#include <spawn.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <perch/external.h>

/* The script reads a term from a file, and replaces it. PERCH_UNDEFINED if there is no Erlang. */
static inline perch_term oracle_ask(struct perch_heap *heap, char *script, perch_term question)
{
	char *argv[] = { "escript", script, NULL, NULL };
	ssize_t size = perch_encoded_size(question);
	int fd = memfd_create("cases", 0), status;
	perch_term answer = PERCH_NONE;
	char path[32];
	void *data;
	pid_t pid;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	argv[2] = path;
	perch_binary_new(heap, size, &data);
	if (write(fd, data, perch_encode(question, data, size)) != size)
		return PERCH_NONE;
	if (posix_spawnp(&pid, argv[0], NULL, NULL, argv, environ))
		return PERCH_UNDEFINED;
	if (waitpid(pid, &status, 0) == pid && status == 0) {
		size = lseek(fd, 0, SEEK_END);
		perch_binary_new(heap, size, &data);
		perch_decode(heap, data, pread(fd, data, size, 0), &answer, NULL);
	}
	close(fd);
	return answer;
}

#endif
