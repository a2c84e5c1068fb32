/* Runs a program with io_uring forbidden, as Docker's default profile has it. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "port/forbid.h"

int main(int argc, char **argv)
{
	if (argc > 1 && !forbid(SYS_io_uring_setup, EPERM))
		execv(argv[1], argv + 1);
	perror("without_io_uring");
	return 1;
}
