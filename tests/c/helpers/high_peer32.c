// SPDX-License-Identifier: GPL-2.0
/*
 * Usage: high_peer64 ADDRESS high_peer32, or the other way round.
 *
 * Makes a partition at a physical address above 4 GiB, and swaps blocks with a
 * program of the other width, by handles through a socket.
 */
#include "harness.h"

#include <sys/socket.h>

#define BLOCKS		16
#define LARGE_BLOCK	(64 << 10)

struct message {
	rtpart_handle handle;
	uint64_t phys_addr;
	uint64_t pointer_size;
};

static void send_block(int peer, part_id id, void *block)
{
	struct message message = { .pointer_size = sizeof(void *) };

	WORKS(rtpart_handle_of(id, block, &message.handle));
	WORKS(rtpart_phys_addr(id, block, &message.phys_addr));
	REQUIRE(write(peer, &message, sizeof(message)) == sizeof(message));
}

static uint64_t *receive_block(int peer, part_id id, uint64_t start)
{
	struct message message;
	uint64_t phys_addr;
	void *block;

	REQUIRE(read(peer, &message, sizeof(message)) == sizeof(message));
	REQUIRE(message.pointer_size != sizeof(void *));
	WORKS(rtpart_adopt(&message.handle, &block));
	WORKS(rtpart_phys_addr(id, block, &phys_addr));
	EQUAL(phys_addr, message.phys_addr);
	EQUAL(phys_addr, start + message.handle.index * LARGE_BLOCK);
	return block;
}

/* Answers each block with a new one, which holds the complement. */
static void answer(void)
{
	uint64_t start;
	size_t size;
	part_id id;

	WORKS(partition_ident(NAME, RTPART_LOCAL_NODE, &id, &size));
	EQUAL(size, LARGE_BLOCK);
	start = info_of(id).phys_addr;
	for (int round = 0; round < BLOCKS / 2; round++) {
		uint64_t *question = receive_block(STDIN_FILENO, id, start), *reply = take(id);

		*reply = ~*question;
		WORKS(partition_ret_blk(id, question));
		send_block(STDIN_FILENO, id, reply);
	}
}

static void ask(uint64_t start, const char *program)
{
	struct rtpart_attr attr = RTPART_ATTR_INIT;
	int sockets[2];
	pid_t child;
	part_id id;

	attr.options = RTPART_PHYSICAL | path;
	attr.address = start;
	attr.length = BLOCKS * LARGE_BLOCK;
	attr.block_size = LARGE_BLOCK;
	WORKS(rtpart_create_attr(NAME, &attr, &id));
	REQUIRE(!socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	child = fork();
	if (!child) {
		dup2(sockets[1], STDIN_FILENO);
		REQUIRE(!execlp(program, program, NULL));
	}
	close(sockets[1]);
	for (int round = 0; round < BLOCKS / 2; round++) {
		uint64_t *question = take(id);

		*question = start + path + round;
		send_block(sockets[0], id, question);
		EQUAL(*receive_block(sockets[0], id, start), ~(start + path + round));
	}
	REQUIRE(succeeds(child));
	require_free(id, BLOCKS / 2);
	WORKS(partition_delete(id, RTPART_FORCED_DELETE));
}

int main(int argc, char **argv)
{
	uint64_t start;

	alarm(HUNG_AFTER_S);
	if (argc != 3) {
		answer();
		return 0;
	}
	start = strtoull(argv[1], NULL, 0);
	REQUIRE(start >> 32);
	ask(start, argv[2]);
	path = RTPART_DIRECT;
	ask(start, argv[2]);
	return 0;
}
