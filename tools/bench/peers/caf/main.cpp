// The peer on the C++ Actor Framework: event-based actors on its work-stealing scheduler.
#include <caf/all.hpp>

#include <chrono>
#include <cmath>
#include <cstdio>
#include <map>

using namespace caf;
using number = int64_t;
using ping = atom_constant<atom("ping")>;
using pong = atom_constant<atom("pong")>;

static number scaled(number count, double scale)
{
	return std::max<number>(1, std::llround(count * scale));
}

static void expect_sum(scoped_actor &root, number count, number wanted)
{
	number sum = 0;

	while (count--)
		root->receive([&](number n) { sum += n; });
	if (sum != wanted) {
		std::fprintf(stderr, "wrong result: %ld, not %ld\n", sum, wanted);
		std::_Exit(1);
	}
}

// Adds up `left` numbers, passes the sum to `parent` and ends.
static behavior adder(event_based_actor *self, actor parent, number left)
{
	return { [=, sum = number(0)](number n) mutable {
		sum += n;
		if (--left == 0) {
			self->send(parent, sum);
			self->quit();
		}
	} };
}

static behavior relay(event_based_actor *self, number index, actor next, actor root)
{
	return { [=](number left) {
		if (left)
			self->send(next, left - 1);
		else
			self->send(root, index);
	} };
}

static number ring(scoped_actor &root, double scale)
{
	const number size = 1000, hops = scaled(5000000, scale);
	actor first = root->spawn([parent = actor(root)](event_based_actor *self) -> behavior {
		return { [=](const actor &next) { self->become(relay(self, 0, next, parent)); } };
	});
	actor next = first;

	for (number index = size - 1; index > 0; index--)
		next = root->spawn(relay, index, next, actor(root));
	root->send(first, next);
	root->send(first, hops);
	expect_sum(root, 1, hops % size);
	root->send_exit(first, exit_reason::user_shutdown);
	return hops;
}

// CAF gives every message its sender, and sends a handler's result back to it.
static behavior bang(stateful_actor<number> *self, actor root, number count)
{
	auto step = [=] {
		if (++self->state == 2 * (count - 1)) {
			self->send(root, self->state);
			self->quit();
		}
	};

	self->state = 0;
	return {
		[=](const std::vector<actor> &all) {
			for (const actor &other : all) {
				if (other != self)
					self->send(other, ping::value);
			}
		},
		[=](ping) {
			step();
			return pong::value;
		},
		[=](pong) { step(); },
	};
}

static number bigbang(scoped_actor &root, double scale)
{
	const number count = std::max<number>(2, scaled(1000, std::sqrt(scale)));
	std::vector<actor> all;

	for (number i = 0; i < count; i++)
		all.push_back(root->spawn(bang, actor(root), count));
	message start = make_message(all);
	for (const actor &each : all)
		root->send(each, start);
	expect_sum(root, count, 2 * count * (count - 1));
	return 2 * count * (count - 1);
}

static number hackbench(scoped_actor &root, double scale)
{
	const number members = 20, rounds = 500, groups = scaled(50, scale);
	const number ops = groups * members * members * rounds;

	for (number group = 0; group < groups; group++) {
		std::vector<actor> listeners;

		for (number i = 0; i < members; i++)
			listeners.push_back(root->spawn(adder, actor(root), members * rounds));
		for (number i = 0; i < members; i++) {
			root->spawn([=](event_based_actor *self) {
				for (number n = 1; n <= rounds; n++) {
					for (const actor &listener : listeners)
						self->send(listener, n);
				}
			});
		}
	}
	expect_sum(root, groups * members, ops * (rounds + 1) / 2);
	return ops;
}

static number fanin(scoped_actor &root, double scale)
{
	const number senders = 100, each = scaled(50000, scale);
	actor sink = root->spawn(adder, actor(root), senders * each);

	for (number i = 0; i < senders; i++) {
		root->spawn([=](event_based_actor *self) {
			for (number n = each; n > 0; n--)
				self->send(sink, n);
		});
	}
	expect_sum(root, 1, senders * each * (each + 1) / 2);
	return senders * each;
}

static behavior tree(event_based_actor *self, actor parent, number first, number leaves)
{
	if (leaves == 1) {
		self->send(parent, first);
		return {};
	}
	for (number i = 0; i < 10; i++)
		self->spawn(tree, actor(self), first + i * leaves / 10, leaves / 10);
	return adder(self, parent, 10);
}

static number spawn(scoped_actor &root, double scale)
{
	const number leaves = std::pow(10, std::max(1.0, std::round(6 + std::log10(scale))));

	root->spawn(tree, actor(root), number(0), leaves);
	expect_sum(root, 1, leaves * (leaves - 1) / 2);
	return (10 * leaves - 1) / 9;
}

int main(int argc, char **argv)
{
	const std::map<std::string, number (*)(scoped_actor &, double)> workloads = {
		{ "ring", ring },   { "bigbang", bigbang }, { "hackbench", hackbench },
		{ "fanin", fanin }, { "spawn", spawn },
	};

	if (argc != 4) {
		for (const auto &workload : workloads)
			std::puts(workload.first.c_str());
		return 0;
	}
	auto run = workloads.at(argv[1]);
	double scale = std::stod(argv[2]);
	actor_system_config config;
	config.set("scheduler.max-threads", std::stoi(argv[3]));
	actor_system system(config);
	scoped_actor root(system);

	run(root, scale);
	auto start = std::chrono::steady_clock::now();
	number ops = run(root, scale);
	std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
	std::printf("{\"name\": \"%s\", \"ops\": %ld, \"seconds\": %f}\n", argv[1], ops,
		    elapsed.count());
}
