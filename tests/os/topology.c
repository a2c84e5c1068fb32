/* CPU order, scheduler count and claims, on described machines and on this one. */
#include <fcntl.h>
#include <ftw.h>
#include <sched.h>
#include <sys/stat.h>

#include <kselftest_harness.h>

#include "os/cgroup.h"
#include "os/topology.h"

static bool write_file(const char *folder, const char *name, const char *text)
{
	char path[PATH_MAX * 2];
	bool written;
	int fd;

	snprintf(path, sizeof(path), "%s/%s", folder, name);
	for (char *slash = path + strlen(folder); (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0700);
		*slash = '/';
	}
	fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
	written = write(fd, text, strlen(text)) == (ssize_t)strlen(text);
	close(fd);
	return written;
}

static const char *order_of(const struct topology *t)
{
	static char text[256];
	int length = 0;

	for (unsigned int i = 0; i < t->count; i++)
		length += sprintf(text + length, "%s%d", i ? " " : "", t->cpus[i].cpu);
	return text;
}

/* Eight CPUs: 2n and 2n+1 share a core, and the cores alternate between two nodes. */
static int alternating_node(int cpu)
{
	return cpu / 2 % 2;
}

FIXTURE(machine)
{
	char root[64];
	struct topology_host host;
	struct topology t;
};

#define PUT(name, text) ASSERT_TRUE(write_file(self->root, name, text))

#define EXPECT_LIMIT(list, count, reason)                                      \
	do {                                                                   \
		topology_free(&self->t);                                       \
		ASSERT_EQ(0, topology_read_host(&self->t, &self->host, list)); \
		EXPECT_EQ(count, self->t.usable);                              \
		EXPECT_STREQ(reason, self->t.why);                             \
	} while (0)

FIXTURE_SETUP(machine)
{
	strcpy(self->root, "/tmp/perch-topology-XXXXXX");
	ASSERT_NE(NULL, mkdtemp(self->root));
	self->host = (struct topology_host){ .root = self->root, .node_of_cpu = alternating_node };
	ASSERT_EQ(0, cpumask_parse(&self->host.affinity, "0-7"));
	PUT("sys/devices/system/cpu/online", "0-7\n");
	for (int cpu = 0; cpu < 8; cpu++) {
		char name[128], siblings[32];

		sprintf(name, "sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", cpu);
		sprintf(siblings, "%d-%d\n", cpu & ~1, cpu | 1);
		PUT(name, siblings);
	}
	PUT("proc/self/cgroup", "0::/a.slice/b.service\n");
	PUT("proc/self/mountinfo", "20 1 8:1 / / rw - ext4 /dev/sda rw\n"
				   "30 20 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw\n");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	(void)status, (void)type, (void)walk;
	return remove(path);
}

FIXTURE_TEARDOWN(machine)
{
	topology_free(&self->t);
	nftw(self->root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

TEST_F(machine, cores_come_before_hyperthreads_a_node_at_a_time)
{
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
	EXPECT_STREQ("0 4 2 6 1 5 3 7", order_of(&self->t));
	EXPECT_EQ(1, self->t.cpus[2].node);
}

TEST_F(machine, a_hyperthread_counts_as_a_core_without_its_sibling)
{
	EXPECT_LIMIT("0-1,3,100", 3, "the CPU list allows 3 CPUs");
	EXPECT_STREQ("0 3 1", order_of(&self->t));
}

TEST_F(machine, a_bad_list_is_refused)
{
	static const char *const bad[] = { "",	 "x",	 "1-",	"-1",	 "3-1",
					   "1x", "8192", "1;2", "1-2-3", "99999999999999999999" };

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		EXPECT_EQ(-EINVAL, topology_read_host(&self->t, &self->host, bad[i]));
	EXPECT_EQ(-ENODEV, topology_read_host(&self->t, &self->host, "8-9"));
	EXPECT_STREQ("the affinity mask allows none of the listed CPUs", self->t.why);
}

TEST_F(machine, the_tightest_v2_quota_wins)
{
	PUT("cg/a.slice/b.service/cpu.max", "max 100000\n");
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
	PUT("cg/a.slice/b.service/cpu.max", "400000 100000\n");
	EXPECT_LIMIT(NULL, 4, "the cgroup's CPU quota is 400%");
	PUT("cg/a.slice/cpu.max", "75000 50000\n");
	EXPECT_LIMIT(NULL, 2, "the cgroup's CPU quota is 150%");
	EXPECT_LIMIT("5", 1, "the CPU list allows 1 CPU");
	PUT("cg/cpu.max", "50000 100000\n");
	EXPECT_LIMIT(NULL, 1, "the cgroup's CPU quota is 50%");
	EXPECT_EQ(8, self->t.count);
}

TEST_F(machine, the_nearest_cpuset_applies)
{
	PUT("cg/cpuset.cpus.effective", "0-7\n");
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
	PUT("cg/a.slice/cpuset.cpus.effective", "2-4\n");
	EXPECT_LIMIT(NULL, 3, "the cpuset allows 3 CPUs");
	EXPECT_STREQ("4 2 3", order_of(&self->t));
	ASSERT_EQ(0, cpumask_parse(&self->host.affinity, "3 4"));
	EXPECT_LIMIT(NULL, 2, "the affinity mask allows 2 CPUs");
}

TEST_F(machine, v1_in_a_container_beside_an_empty_v2)
{
	PUT("proc/self/cgroup", "3:cpuset:/box/1\n2:cpuacct,cpu:/box/1/x:y\n0::/\n");
	PUT("proc/self/mountinfo",
	    "29 20 0:25 / /cg rw - cgroup2 cgroup2 rw\n"
	    "30 20 0:26 /box/1 /set rw - cgroup cgroup rw,cpuset\n"
	    "31 20 0:27 /bo /other rw - cgroup cgroup rw,cpu,cpuacct\n"
	    "32 20 0:27 /box/1 /c\\040pu rw master:1 - cgroup cgroup rw,cpu,cpuacct\n");
	PUT("set/cpuset.effective_cpus", "0-5\n");
	PUT("c pu/x:y/cpu.cfs_quota_us", "-1\n");
	PUT("c pu/x:y/cpu.cfs_period_us", "100000\n");
	EXPECT_LIMIT(NULL, 6, "the cpuset allows 6 CPUs");
	PUT("c pu/cpu.cfs_quota_us", "250000\n");
	PUT("c pu/cpu.cfs_period_us", "100000\n");
	EXPECT_LIMIT(NULL, 3, "the cgroup's CPU quota is 250%");
}

TEST_F(machine, what_cannot_be_read_sets_no_limit)
{
	PUT("cg/cpu.max", "100000 100000\n");
	PUT("proc/self/cgroup", "0::/../outside\n");
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
	PUT("proc/self/cgroup", "nonsense\n0::/\n");
	PUT("proc/self/mountinfo", " - \n1 2 - cgroup2\n\n");
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
	self->host.root = "/nonexistent";
	EXPECT_LIMIT(NULL, 8, "the affinity mask allows 8 CPUs");
}

TEST(the_real_affinity_is_followed)
{
	struct topology t;
	cpu_set_t only;
	int cpu;

	ASSERT_EQ(0, topology_read(&t, NULL));
	cpu = t.cpus[t.count - 1].cpu;
	topology_free(&t);
	CPU_ZERO(&only);
	CPU_SET(cpu, &only);
	ASSERT_EQ(0, sched_setaffinity(0, sizeof(only), &only));
	ASSERT_EQ(0, topology_read(&t, NULL));
	EXPECT_EQ(1, t.usable);
	EXPECT_EQ(cpu, t.cpus[0].cpu);
	EXPECT_EQ(10, topology_distance(t.cpus[0].node, t.cpus[0].node));
	EXPECT_LT(10, topology_distance(t.cpus[0].node, t.cpus[0].node + 1));
	topology_free(&t);
}

TEST(a_real_quota_on_the_parent_is_followed)
{
	char parent[PATH_MAX + 32], child[PATH_MAX + 64];
	struct topology t = { 0 };
	struct cgroup own;
	bool limited;

	if (cgroup_find(&own, "", "cpu"))
		SKIP(return, "no cgroup hierarchy is mounted");
	sprintf(parent, "%s/perch-test-%d", own.path, getpid());
	sprintf(child, "%s/child", parent);
	if (mkdir(parent, 0755))
		SKIP(return, "cannot create a cgroup: %s", strerror(errno));
	limited = own.version == 2 ? write_file(parent, "cpu.max", "50000 100000") :
				     write_file(parent, "cpu.cfs_quota_us", "50000");
	limited = limited && !mkdir(child, 0755) && write_file(child, "cgroup.procs", "0");
	if (limited) {
		EXPECT_EQ(0, topology_read(&t, NULL));
		EXPECT_TRUE(write_file(own.path, "cgroup.procs", "0"));
	}
	rmdir(child);
	EXPECT_EQ(0, rmdir(parent));
	if (!limited)
		SKIP(return, "the cpu controller is not delegated to this cgroup");
	EXPECT_EQ(1, t.usable);
	EXPECT_STREQ("the cgroup's CPU quota is 50%", t.why);
	topology_free(&t);
}

/* Claims @wanted of four CPUs whose numbers no real runtime, nor another run of this test, uses. */
static const char *claim(struct cpu_claims **claims, unsigned int wanted)
{
	struct topology_cpu cpus[4] = { 0 };
	struct topology t = { .count = 4, .cpus = cpus };
	int base = CPUMASK_MAX + getpid() * 4;

	for (int i = 0; i < 4; i++)
		cpus[i].cpu = base + i;
	*claims = topology_claim(&t, wanted);
	for (int i = 0; i < 4; i++)
		cpus[i].cpu -= base;
	return order_of(&t);
}

TEST(claims_spread_runtimes_over_the_least_used_cpus)
{
	struct cpu_claims *claims[6];

	EXPECT_STREQ("0 1 2 3", claim(&claims[0], 1));
	EXPECT_STREQ("1 2 0 3", claim(&claims[1], 2));
	EXPECT_STREQ("3 0 1 2", claim(&claims[2], 2));
	/* CPU 0 loses its first holder but keeps its second; 1 and 2 become free. */
	topology_release(claims[0]);
	topology_release(claims[1]);
	EXPECT_STREQ("1 0 2 3", claim(&claims[3], 1));
	EXPECT_STREQ("0 1 2 3", claim(&claims[4], 4));
	EXPECT_STREQ("2 0 1 3", claim(&claims[5], 1));
	for (int i = 2; i < 6; i++)
		topology_release(claims[i]);
}

TEST(a_runtime_starts_when_every_slot_is_held)
{
	struct cpu_claims *claims[30];

	for (int i = 0; i < 29; i++)
		claim(&claims[i], 3);
	EXPECT_STREQ("0 1 2 3", claim(&claims[29], 3));
	for (int i = 0; i < 30; i++)
		topology_release(claims[i]);
}

TEST_HARNESS_MAIN
