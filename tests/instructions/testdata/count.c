// A QEMU plugin that counts how often each block of guest code runs, in a file
// that the test reads meanwhile. Its arguments are counts=PATH and monitor=ADDRESS,
// in that order. The thread that reaches that address is not counted.
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

// Debian ships no header for QEMU's plugin interface.
struct tb;
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*)(uint64_t, struct tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct tb *, void (*)(unsigned, void *), int flags, void *data);
uint64_t qemu_plugin_tb_vaddr(const struct tb *);
size_t qemu_plugin_tb_n_insns(const struct tb *);
int qemu_plugin_version = VERSION;

static struct block { uint64_t address, length, runs; } *blocks;
static size_t used, capacity;
static uint64_t monitor;
static __thread int in_monitor;

static void run(unsigned cpu, void *data) {
	struct block *b = data;
	in_monitor |= b->address == monitor;
	if (!in_monitor)
		__atomic_add_fetch(&b->runs, 1, __ATOMIC_RELAXED);
}

static void translate(uint64_t id, struct tb *tb) {
	size_t i = __atomic_fetch_add(&used, 1, __ATOMIC_RELAXED);
	if (i >= capacity)
		abort();
	blocks[i] = (struct block){qemu_plugin_tb_vaddr(tb), qemu_plugin_tb_n_insns(tb), 0};
	qemu_plugin_register_vcpu_tb_exec_cb(tb, run, 0, &blocks[i]);
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
	if (argc != 2)
		return 1;
	int file = open(strchr(argv[0], '=') + 1, O_RDWR);
	off_t size = lseek(file, 0, SEEK_END);
	blocks = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
	capacity = size / sizeof *blocks;
	monitor = strtoull(strchr(argv[1], '=') + 1, NULL, 10);
	close(file);
	qemu_plugin_register_vcpu_tb_trans_cb(id, translate);
	return blocks == MAP_FAILED;
}
