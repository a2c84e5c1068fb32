/* Reading the kernel's text files under /proc and /sys. */
#ifndef OS_SYSFILE_H
#define OS_SYSFILE_H

/* The whole of the file @name in @folder, for the caller to free; NULL if unreadable or empty. */
char *sysfile_read(const char *folder, const char *name);

#endif
