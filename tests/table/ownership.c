/* Names, access rights, heirs and fixations, and what an actor's end does to them. */
#include "table/fixture.h"

RUNTIME_FIXTURE(owners, .schedulers = 2);

/* Does what it is asked, and answers with the result or the error. */
static perch_term serve(struct perch_actor *me, perch_term request)
{
	perch_term table, pid, data;
	int64_t access;
	int err = -ENOSYS;

	if (perch_match(request, "{new, ~i}", &access))
		return perch_table_new(me, PERCH_TABLE_OPTIONS(.access = access), &table) ?
			       PERCH_ERROR :
			       table;
	if (perch_match(request, "{heir, ~t, ~p, ~t}", &table, &pid, &data))
		err = perch_table_set_heir(me, table, pid, data == PERCH_NIL ? PERCH_NONE : data);
	else if (perch_match(request, "{give, ~t, ~p}", &table, &pid))
		err = perch_table_give_away(me, table, pid, PERCH_OK);
	else if (perch_match(request, "{fix, ~t}", &table))
		err = perch_table_fix(me, table, true);
	else if (perch_match(request, "{insert, ~t}", &table))
		err = perch_table_insert(me, table, pair(me, 1, 1));
	return PERCH_SMALL(err);
}

static void ignore(struct perch_actor *me __maybe_unused, perch_term message __maybe_unused)
{
}

PERCH_BEHAVIOUR(keeper, .call = serve, .message = ignore);

#define ASK(started, ...) ask(me, perch_tuple_at(started, 0), perch_format(me, __VA_ARGS__))

static void end(struct perch_actor *me, perch_term started)
{
	perch_send_exit(me, perch_tuple_at(started, 0), PERCH_ATOM("kill"));
	join(me, started);
}

TEST_F(owners, access_rights)
{
	struct perch_actor *me = self->me;
	perch_term owner = start_on(me, 0, &keeper, PERCH_NIL), rows;
	static const int reads[] = { 0, 0, -EACCES }, writes[] = { -EACCES, 0, -EACCES };

	for (int access = PERCH_TABLE_PROTECTED; access <= PERCH_TABLE_PRIVATE; access++) {
		perch_term table = ASK(owner, "{new, ~i}", access);

		EXPECT_TERM("0", ASK(owner, "{insert, ~t}", table));
		EXPECT_EQ(1, info_of(me, table).rows);
		EXPECT_EQ(perch_tuple_at(owner, 0), info_of(me, table).owner);
		EXPECT_EQ(reads[access], perch_table_member(me, table, PERCH_SMALL(1)));
		EXPECT_EQ(reads[access], perch_table_match(me, table, TERM("'_'"), &rows));
		EXPECT_EQ(reads[access], perch_table_fix(me, table, true));
		EXPECT_EQ(writes[access], perch_table_insert(me, table, pairs(me, 0, 2, 0)));
		EXPECT_EQ(writes[access], perch_table_match_delete(me, table, TERM("'_'")));
		EXPECT_EQ(writes[access], perch_table_clear(me, table));
		EXPECT_EQ(-EACCES, perch_table_set_heir(me, table, perch_self(me), PERCH_OK));
		EXPECT_EQ(writes[access], perch_table_drop(me, table));
	}
}

TEST_F(owners, names)
{
	const unsigned int named = PERCH_TABLE_NAMED;
	struct perch_actor *me = self->me;
	perch_term a = TERM("a"), b = TERM("b"), first, label, tables;

	ASSERT_EQ(0, perch_table_new(me, PERCH_TABLE_OPTIONS(.name = a, .flags = named), &first));
	EXPECT_EQ(-EEXIST,
		  perch_table_new(me, PERCH_TABLE_OPTIONS(.name = a, .flags = named), NULL));
	ASSERT_EQ(0, perch_table_new(me, PERCH_TABLE_OPTIONS(.name = a), &label));
	EXPECT_EQ(first, perch_table_whereis(me, a));
	ASSERT_EQ(0, perch_table_insert(me, a, pair(me, 1, 2)));
	ASSERT_EQ(0, perch_table_rename(me, a, b));
	EXPECT_EQ(-ESRCH, perch_table_member(me, a, PERCH_SMALL(1)));
	EXPECT_TERM("[{1,2}]", all_rows(me, b));
	EXPECT_EQ(0, perch_table_rename(me, label, b));
	ASSERT_EQ(0, perch_table_new(me, PERCH_TABLE_OPTIONS(.name = a, .flags = named), NULL));
	EXPECT_EQ(-EEXIST, perch_table_rename(me, a, b));
	ASSERT_EQ(0, perch_table_drop(me, label));
	ASSERT_EQ(0, perch_table_drop(me, a));
	ASSERT_EQ(0, perch_table_all(me, &tables));
	EXPECT_TRUE(perch_equal(perch_list(me, first), tables));
}

TEST_F(owners, a_table_ends_with_its_owner_unless_permanent)
{
	struct perch_actor *me = self->me;
	perch_term owner = start_on(me, 0, &keeper, PERCH_NIL), table = ASK(owner, "{new, 1}");

	end(me, owner);
	EXPECT_EQ(-ESRCH, perch_table_member(me, table, PERCH_OK));
	ASSERT_EQ(0,
		  perch_table_new(me, PERCH_TABLE_OPTIONS(.flags = PERCH_TABLE_PERMANENT), &table));
	perch_detach(me);
	ASSERT_EQ(0, perch_attach(&self->me));
	EXPECT_EQ(0, perch_table_insert(self->me, table, pairs(self->me, 0, 5000, 0)));
}

TEST_F(owners, an_heir_inherits)
{
	struct perch_actor *me = self->me;
	perch_term owner = start_on(me, 0, &keeper, PERCH_NIL), table = ASK(owner, "{new, 2}");
	perch_term quiet = ASK(owner, "{new, 2}"), orphan = ASK(owner, "{new, 2}");
	perch_term dead = start_on(me, 1, &keeper, PERCH_NIL);

	EXPECT_TERM("0", ASK(owner, "{heir, ~t, ~p, {will, 1.5}}", table, perch_self(me)));
	EXPECT_TERM("0", ASK(owner, "{heir, ~t, ~p, []}", quiet, perch_self(me)));
	EXPECT_TERM("0", ASK(owner, "{heir, ~t, ~p, x}", orphan, perch_tuple_at(dead, 0)));
	end(me, dead);
	end(me, owner);
	EXPECT_TRUE(perch_equal(perch_format(me, "{'ETS-TRANSFER', ~t, ~p, {will, 1.5}}", table,
					     perch_tuple_at(owner, 0)),
				perch_receive(me, PATIENCE_MS)));
	EXPECT_EQ(PERCH_NONE, perch_receive(me, 0));
	EXPECT_EQ(0, perch_table_insert(me, table, pair(me, 1, 1)));
	EXPECT_EQ(perch_self(me), info_of(me, quiet).owner);
	EXPECT_EQ(PERCH_NONE, info_of(me, orphan).id);
}

TEST_F(owners, giving_away)
{
	struct perch_actor *me = self->me;
	perch_term taker = start_on(me, 1, &keeper, PERCH_NIL), pid = perch_tuple_at(taker, 0);
	perch_term name = TERM("gift");

	ASSERT_EQ(0,
		  perch_table_new(me, PERCH_TABLE_OPTIONS(.name = name, .flags = PERCH_TABLE_NAMED),
				  NULL));
	EXPECT_EQ(-EINVAL, perch_table_give_away(me, name, perch_self(me), PERCH_OK));
	ASSERT_EQ(0, perch_table_give_away(me, name, pid, PERCH_OK));
	EXPECT_EQ(-EACCES, perch_table_insert(me, name, pair(me, 1, 1)));
	EXPECT_TERM("0", ASK(taker, "{give, gift, ~p}", perch_self(me)));
	EXPECT_TRUE(perch_equal(perch_format(me, "{'ETS-TRANSFER', gift, ~p, ok}", pid),
				perch_receive(me, PATIENCE_MS)));
	end(me, taker);
	EXPECT_EQ(0, perch_table_insert(me, name, pair(me, 1, 1)));
	EXPECT_EQ(-EINVAL, perch_table_give_away(me, name, pid, PERCH_OK));
}

/* The fixture finds any claim that is lost, and the sanitizers any that is freed twice. */
TEST_F(owners, gifts_and_drops_race_with_ends)
{
	struct perch_actor *me = self->me;

	for (int i = 0; i < SCALED(1000); i++) {
		perch_term taker = start_on(me, i % 2, &keeper, PERCH_NIL), table;

		ASSERT_EQ(0, perch_table_new(me,
					     PERCH_TABLE_OPTIONS(.access = PERCH_TABLE_PUBLIC,
								 .heir = perch_self(me)),
					     &table));
		if (i % 3)
			ASK(taker, "{fix, ~t}", table);
		if (i % 5 == 0)
			perch_send_exit(me, perch_tuple_at(taker, 0), PERCH_ATOM("kill"));
		perch_table_give_away(me, table, perch_tuple_at(taker, 0), PERCH_OK);
		perch_send_exit(me, perch_tuple_at(taker, 0), PERCH_ATOM("kill"));
		if (i % 4)
			ASSERT_EQ(0, perch_table_drop(me, table));
		join(me, taker);
		if (i % 4 == 0)
			ASSERT_TRUE(EVENTUALLY(info_of(me, table).owner == perch_self(me)));
	}
}

TEST_F(owners, fixations_nest_and_end_with_their_actor)
{
	struct perch_actor *me = self->me;
	perch_term other = start_on(me, 0, &keeper, PERCH_NIL);
	perch_term table = public_table(me, PERCH_TABLE_SET);

	ASSERT_EQ(0, perch_table_fix(me, table, true));
	ASSERT_EQ(0, perch_table_fix(me, table, true));
	EXPECT_TERM("0", ASK(other, "{fix, ~t}", table));
	ASSERT_EQ(0, perch_table_fix(me, table, false));
	EXPECT_EQ(2, info_of(me, table).fixations);
	ASSERT_EQ(0, perch_table_fix(me, table, false));
	ASSERT_EQ(0, perch_table_fix(me, table, false));
	EXPECT_EQ(1, info_of(me, table).fixations);
	end(me, other);
	EXPECT_EQ(0, info_of(me, table).fixations);
}

static void fix_and_stay(struct perch_actor *me, perch_term table)
{
	perch_table_fix(me, table, true);
}

PERCH_BEHAVIOUR(fixer, .init = fix_and_stay);

/* A search of all the fixers for each would take minutes. */
TEST_F(owners, very_many_actors_fix_one_table)
{
	struct perch_actor *me = self->me;
	perch_term table = public_table(me, PERCH_TABLE_SET), pid = PERCH_NONE;
	uint64_t count = SANITIZED ? 10000 : 200000;

	for (uint64_t i = 0; i < count; i++)
		pid = perch_spawn(me, &fixer, table);
	ASSERT_TRUE(EVENTUALLY(info_of(me, table).fixations == count));
	perch_kill(me, pid);
	ASSERT_TRUE(EVENTUALLY(info_of(me, table).fixations == count - 1));
	EXPECT_EQ(0, perch_table_drop(me, table));
}

TEST_HARNESS_MAIN
