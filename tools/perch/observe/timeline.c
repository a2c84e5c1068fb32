/* What each scheduler ran, in the JSON trace format that Perfetto opens. */
#include "timeline.h"

#include <bpf/libbpf.h>
#include <string.h>

#include "cli.h"
#include "os/clock.h"
#include "term/utf8.h"
#include "trace.h"

/* Events that come faster than they can be written must not keep the trace from ending. */
#define DRAIN_MAX 65536

/* Slices on one track must nest, so what may overlap a round has tracks of its own. */
enum track {
	TRACK_ACTORS,
	TRACK_KERNEL,
	TRACK_STALLS,
	TRACKS
};

struct timeline {
	const char *path;
	FILE *file;
	struct ring_buffer *ring;
	pid_t pid;
	unsigned int schedulers, drained;
	struct event rounds[]; /* each scheduler's open slice, unless at_ns is 0 */
};

/* A JSON string. A name may have been cut in the middle of a character. */
static void put_string(FILE *file, const char *text, size_t size)
{
	fputc('"', file);
	for (const char *at = text, *end = text + strnlen(text, size); at < end;) {
		const char *start = at;
		int32_t code = utf8_decode(&at, end);

		if (code < 0) {
			fputs("\\ufffd", file);
			at = start + 1;
		} else if (code < ' ' || code == '"' || code == '\\' ||
			   (code >= 0x7f && code < 0xa0)) {
			fprintf(file, "\\u%04x", code);
		} else {
			fwrite(start, 1, at - start, file);
		}
	}
	fputc('"', file);
}

/* Writes an entry up to the inside of its "args". Without a duration it is an instant. */
static void begin_entry(struct timeline *timeline, const struct event *event, enum track track,
			const char *category, const char *name)
{
	FILE *file = timeline->file;

	fprintf(file, ",\n{\"pid\":%d,\"tid\":%d,\"cat\":\"%s\",\"ts\":%llu.%03llu,", timeline->pid,
		event->scheduler * TRACKS + track + 1, category, event->at_ns / 1000,
		event->at_ns % 1000);
	if (event->duration_ns)
		fprintf(file,
			"\"ph\":\"X\",\"dur\":%llu.%03llu,\"name\":", event->duration_ns / 1000,
			event->duration_ns % 1000);
	else
		fputs("\"ph\":\"i\",\"name\":", file);
	put_string(file, name, TRACE_NAME_SIZE);
	fputs(",\"args\":{", file);
}

static void end_with_text(struct timeline *timeline, const char *key, const char *text)
{
	fprintf(timeline->file, "\"%s\":", key);
	put_string(timeline->file, text, TRACE_NAME_SIZE);
	fputs("}}", timeline->file);
}

static void end_round(struct timeline *timeline, struct event *round, uint64_t at_ns)
{
	if (round->at_ns && at_ns > round->at_ns) {
		round->duration_ns = at_ns - round->at_ns;
		begin_entry(timeline, round, TRACK_ACTORS, "round", round->module);
		end_with_text(timeline, "actor", round->name);
	}
	round->at_ns = 0;
}

static void write_event(struct timeline *timeline, const struct event *event)
{
	struct event *round = &timeline->rounds[event->scheduler];

	switch (event->kind) {
	case EVENT_ROUND:
		/* Rounds in a row that one actor began make one slice. */
		if (round->at_ns && !strncmp(round->name, event->name, TRACE_NAME_SIZE))
			break;
		end_round(timeline, round, event->at_ns);
		*round = *event;
		break;
	case EVENT_IDLE:
		end_round(timeline, round, event->at_ns);
		break;
	case EVENT_WAKE:
		begin_entry(timeline, event, TRACK_KERNEL, "wake", "waking");
		fputs("}}", timeline->file);
		break;
	case EVENT_PREEMPTED:
		begin_entry(timeline, event, TRACK_KERNEL, "preemption", "preempted");
		end_with_text(timeline, "by", event->name);
		break;
	case EVENT_LOCK_WAIT:
		begin_entry(timeline, event, TRACK_STALLS, "lock_wait", "lock wait");
		end_with_text(timeline, "class", lock_class_name(event->other));
		break;
	case EVENT_STAND_IN:
		begin_entry(timeline, event, TRACK_STALLS, "stand_in", "stuck");
		end_with_text(timeline, "actor", event->name);
		break;
	case EVENT_STEAL:
		begin_entry(timeline, event, TRACK_STALLS, "steal", "steal");
		fprintf(timeline->file, "\"by\":%u}}", event->other);
		break;
	case EVENT_MIGRATE:
		begin_entry(timeline, event, TRACK_STALLS, "migrate", "migration");
		fprintf(timeline->file, "\"to\":%u,\"actors\":%u}}", event->other, event->count);
		break;
	}
}

static int take_event(void *context, void *data, size_t size __maybe_unused)
{
	struct timeline *timeline = context;
	const struct event *event = data;

	if ((unsigned int)event->scheduler < timeline->schedulers)
		write_event(timeline, event);
	return ++timeline->drained < DRAIN_MAX ? 0 : -EAGAIN;
}

static void name_tracks(struct timeline *timeline)
{
	static const char *const suffixes[TRACKS] = { "", ": kernel", ": stalls and moves" };

	fprintf(timeline->file,
		"{\"displayTimeUnit\":\"ns\",\"traceEvents\":[\n"
		"{\"pid\":%d,\"ph\":\"M\",\"name\":\"process_name\",\"args\":{\"name\":\"perchd\"}}",
		timeline->pid);
	for (unsigned int track = 0; track < timeline->schedulers * TRACKS; track++)
		fprintf(timeline->file,
			",\n{\"pid\":%d,\"tid\":%u,\"ph\":\"M\",\"name\":\"thread_name\","
			"\"args\":{\"name\":\"scheduler %u%s\"}}",
			timeline->pid, track + 1, track / TRACKS, suffixes[track % TRACKS]);
}

struct timeline *timeline_open(const char *path, int ring_fd, pid_t pid, unsigned int schedulers)
{
	struct timeline *timeline = calloc(1,
					   sizeof(*timeline) + schedulers * sizeof(struct event));

	if (!timeline) {
		cli_fail("out of memory");
		return NULL;
	}
	*timeline = (struct timeline){ .path = path, .pid = pid, .schedulers = schedulers };
	timeline->ring = ring_buffer__new(ring_fd, take_event, timeline, NULL);
	timeline->file = timeline->ring ? fopen(path, "we") : NULL;
	if (!timeline->file) {
		cli_fail("cannot write %s: %s", path, strerror(errno));
		ring_buffer__free(timeline->ring);
		free(timeline);
		return NULL;
	}
	name_tracks(timeline);
	return timeline;
}

void timeline_drain(struct timeline *timeline)
{
	timeline->drained = 0;
	ring_buffer__consume(timeline->ring);
}

int timeline_close(struct timeline *timeline, uint64_t end_ns, uint64_t dropped)
{
	int code = 0;

	do {
		timeline_drain(timeline);
	} while (timeline->drained);
	for (unsigned int id = 0; id < timeline->schedulers; id++)
		end_round(timeline, &timeline->rounds[id], end_ns);
	fprintf(timeline->file, "\n],\"metadata\":{\"version\":1,\"dropped_events\":%lu}}\n",
		dropped);
	if (ferror(timeline->file) | fclose(timeline->file))
		code = cli_fail("cannot write %s: %s", timeline->path, strerror(errno));
	ring_buffer__free(timeline->ring);
	free(timeline);
	return code;
}
