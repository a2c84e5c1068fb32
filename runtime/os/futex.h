/* Sleeping on a word, and waking those who do. */
#ifndef OS_FUTEX_H
#define OS_FUTEX_H

#include <stdint.h>

/*
 * Sleeps while *@word is @expected, for at most @timeout_ns (negative: for ever). Returns 0,
 * -EAGAIN, -EINTR or -ETIMEDOUT; the caller rechecks its condition in every case. Keeps errno.
 */
int futex_wait(_Atomic uint32_t *word, uint32_t expected, int64_t timeout_ns);

/* Wakes at most @count sleepers and returns how many there were. */
int futex_wake(_Atomic uint32_t *word, int count);

/* The same for a word that other processes map too. */
int futex_wait_shared(_Atomic uint32_t *word, uint32_t expected, int64_t timeout_ns);
int futex_wake_shared(_Atomic uint32_t *word, int count);

#endif
