/*
 * A trial starts the runtime, and plays a scenario while one allocation fails, and then again
 * while none does, which must succeed. When the runtime has stopped, nothing may be left over.
 *
 * By default each chain of callers fails once, in the first scenario that has it. With
 * PERCH_STARVE=all, the Nth allocation fails for N = 1, 2, ... PERCH_STARVE_STREAK=K fails the next
 * K as well. Each place that fails is added to the file $PERCH_STARVE_PLACES, for sites.py.
 */
#include <dirent.h>
#include <execinfo.h>
#include <ftw.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "actor/actor.h"
#include "actor/system.h"
#include "mem/alloc.h"
#include "os/log.h"
#include "starve/inject.h"
#include "starve/scenario.h"

#define PATIENCE_S 60
#define CHAIN_DEPTH (HAVE_ASAN || HAVE_TSAN ? 2 : 4)
#define HOLDERS_MAX 64
#define WRONG_TRIALS_MAX 3

/* What is meant to last as long as the process: atoms, patterns, peers, settings and tables. */
static const char *const keepers[] = {
	"(atom.c:",	     "(pattern.c:", "heap_add_chunk (", "heap_expect_blobs (",
	"module_set_path (", "(peer.c:",    "(backing.c:",	"(table.c:",
	"(pool.c:"
};

static struct {
	struct injection injection;
	bool all, ever_failed;
	int failures;
	size_t keeper_count;
	uintptr_t keepers[HOLDERS_MAX];
} * shared;

static const struct scenario *scenario;
static _Atomic bool finished;

char scenario_folder[] = "/tmp/perch-XXXXXX";

void give_up(struct perch_actor *self, const char *file, int line)
{
	fprintf(stderr, "%s:%d: gave up\n", file, line);
	perch_exit(self, PERCH_ERROR);
}

void wrong(const char *file, int line, const char *what)
{
	fprintf(stderr, "%s:%d: wrong: %s\n", file, line, what);
	_exit(1);
}

void check_text(const char *file, int line, perch_term term, const char *text)
{
	char shown[1024];

	inject_spare(true);
	if (strcmp(perch_print(term, shown, sizeof(shown)), text))
		wrong(file, line, shown);
	inject_spare(false);
}

perch_term parse_spared(perch_ctx ctx, const char *text)
{
	perch_term term;

	inject_spare(true);
	if (perch_parse(ctx, text, strlen(text), &term, NULL))
		wrong(__FILE__, __LINE__, text);
	inject_spare(false);
	return term;
}

static void take_log_line(const struct log_entry *entry)
{
	fprintf(stderr, "log: %s %s: %s\n", entry->module, entry->actor, entry->text);
	SURE(scenario->crashes || !strstr(entry->text, "crashed"));
}

static void play(struct perch_actor *self, perch_term argument)
{
	scenario->play(self);
	atomic_store(&finished, true);
	perch_exit(self, PERCH_OK);
}

PERCH_BEHAVIOUR(player, .run = play);

static void *play_attached(void *argument)
{
	struct perch_actor *self;

	if (!perch_attach(&self))
		play(self, PERCH_NIL);
	return NULL;
}

/* Returns whether the scenario came to its end. */
static bool perform(struct perch_actor *self, struct injection *injection)
{
	pthread_t thread;

	atomic_store(&finished, false);
	if (injection)
		inject_start(injection);
	if (scenario->attached) {
		if (!pthread_create(&thread, NULL, play_attached, NULL))
			pthread_join(thread, NULL);
	} else if (!perch_spawn_with(self, &player, PERCH_NIL,
				     PERCH_SPAWN_OPTIONS(.flags = PERCH_SPAWN_MONITOR), NULL)) {
		perch_term down = perch_receive(self, FOREVER);

		inject_spare(true);
		fprintf(stderr, "ended: %s\n", PERCH_SHOW(down));
		inject_spare(false);
	}
	if (scenario->tidy)
		inject_stop();
	fprintf(stderr, "waiting for its actors to end\n");
	/* A request that was given up on may yet start a workload. */
	do {
		if (scenario->tidy)
			scenario->tidy(self);
		usleep(100);
	} while (actor_count() > 1);
	inject_stop();
	return atomic_load(&finished);
}

static int count_descriptors(void)
{
	DIR *folder = opendir("/proc/self/fd");
	int count = 0;

	while (readdir(folder))
		count++;
	closedir(folder);
	return count;
}

static struct perch_actor *start(struct injection *injection)
{
	struct perch_options options = scenario->options;
	struct perch_actor *self;

	options.size = sizeof(options);
	options.schedulers = options.schedulers ?: 2;
	options.pages = options.pages ?: "4k";
	options.io = options.io ?: "epoll";
	options.wait = PERCH_WAIT_PARK;
	options.pinning = scenario->from_start ? PERCH_PIN_ALWAYS : PERCH_PIN_NEVER;
	options.stuck_ms = options.stuck_ms ?: PATIENCE_S * 1000;
	if (scenario->from_start)
		inject_start(injection);
	for (unsigned int tries = 0; perch_runtime_start(&options); tries++)
		SURE(injection->dealt && tries <= injection->streak);
	for (unsigned int tries = 0; perch_attach(&self); tries++)
		SURE(injection->dealt && tries <= injection->streak);
	return self;
}

static void judge_holder(const char *text, void *context)
{
	for (size_t i = 0; i < ARRAY_SIZE(keepers); i++)
		if (strstr(text, keepers[i]))
			return;
	fprintf(stderr, "leaked from %s\n", text);
	_exit(1);
}

/* Putting a name to a place is slow, so those that have passed are remembered. */
static void check_holders(void)
{
	uintptr_t places[HOLDERS_MAX];

	for (size_t i = inject_holders(places, HOLDERS_MAX); i--;) {
		size_t at = 0;

		while (at < shared->keeper_count && shared->keepers[at] != places[i])
			at++;
		if (at < shared->keeper_count)
			continue;
		backtrace_describe(&(struct backtrace){ .count = 1, .frames[0].pc = places[i] },
				   judge_holder, NULL);
		SURE(at < HOLDERS_MAX);
		shared->keepers[shared->keeper_count++] = places[i];
	}
}

static void trial(struct injection *injection)
{
	int descriptors = count_descriptors();
	struct perch_actor *self;

	inject_forget();
	self = start(injection);
	SURE(perform(self, injection) || injection->dealt);
	if (injection->dealt)
		SURE(perform(self, NULL));
	inject_start(injection);
	perch_detach(self);
	SURE(!perch_runtime_stop());
	inject_stop();
	SURE(mem_live_bytes() == 0);
	SURE(count_descriptors() == descriptors);
	check_holders();
}

static void record_place(uintptr_t pc)
{
	const char *path = getenv("PERCH_STARVE_PLACES");
	FILE *file = path ? fopen(path, "ae") : NULL;

	if (file) {
		fprintf(file, "%lx\n", pc - _r_debug.r_map->l_addr);
		fclose(file);
	}
}

/* In a process of their own, which ends at the first that goes wrong. */
static void hold_trials(void)
{
	struct injection *injection = &shared->injection;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	log_set_sink(take_log_line);
	do {
		injection->nth += shared->all;
		injection->count = 0;
		injection->dealt = false;
		injection->followers = 0;
		injection->failed.count = 0;
		SURE(!ftruncate(STDERR_FILENO, 0) && !lseek(STDERR_FILENO, 0, SEEK_SET));
		alarm(PATIENCE_S);
		trial(injection);
		if (!injection->dealt)
			break;
		record_place(injection->failed.frames[0].pc);
		shared->failures++;
		shared->ever_failed = true;
	} while (!scenario->from_start);
	/* Only exit() has LeakSanitizer look too, which takes longer than a trial. */
	(injection->dealt ? _exit : exit)(0);
}

static void print_frame(const char *text, void *context)
{
	printf("#   failed in %s\n", text);
}

static void explain(int status, FILE *output)
{
	char line[LOG_TEXT_MAX];

	printf("# a trial went wrong: %s\n", !WIFSIGNALED(status) ? "see below" :
					     WTERMSIG(status) == SIGALRM ?
								    "it hung" :
								    strsignal(WTERMSIG(status)));
	for (rewind(output); fgets(line, sizeof(line), output);)
		printf("#   %s", line);
	backtrace_describe(&shared->injection.failed, print_frame, NULL);
}

static bool trials_pass(void)
{
	FILE *output = fdopen(memfd_create("output", MFD_CLOEXEC), "r");
	int status = -1;
	pid_t child;

	fflush(NULL);
	child = fork();
	if (!child) {
		dup2(fileno(output), STDERR_FILENO);
		hold_trials();
	}
	waitpid(child, &status, 0);
	if (status)
		explain(status, output);
	fclose(output);
	return !status;
}

static int remove_file(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	return remove(path);
}

/* Before the harness makes a process for each scenario. */
__attribute__((constructor)) static void prepare(void)
{
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
		      0);
	SURE(shared != MAP_FAILED);
	shared->injection.depth = CHAIN_DEPTH;
	shared->injection.streak = atoi(getenv("PERCH_STARVE_STREAK") ?: "0");
	shared->all = !strcmp(getenv("PERCH_STARVE") ?: "", "all");
	/* The unwinder loads a library at its first use. */
	backtrace((void *[1]){ NULL }, 1);
}

int starve(const struct scenario *chosen)
{
	int wrong_trials = 0;

	prctl(PR_SET_PDEATHSIG, SIGKILL);
	scenario = chosen;
	shared->injection.nth = 0;
	shared->failures = 0;
	SURE(mkdtemp(scenario_folder));
	do
		wrong_trials += !trials_pass();
	while (shared->injection.dealt && wrong_trials < WRONG_TRIALS_MAX);
	printf("# %d allocations were made to fail\n", shared->failures);
	fflush(stdout);
	nftw(scenario_folder, remove_file, 4, FTW_DEPTH | FTW_PHYS);
	/* A scenario may have nothing new, but not before anything has failed at all. */
	return wrong_trials + !shared->ever_failed;
}
