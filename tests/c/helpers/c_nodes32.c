// SPDX-License-Identifier: GPL-2.0
/* The node calls from C, with the scratch PCI memory as the window. */
#include "harness.h"

#include <linux/rtpart.h>

static struct rtpart_window pci_window(void)
{
	const char *address = getenv("RTPART_TEST_BAR");
	unsigned int domain, bus, device, function;

	REQUIRE(address && sscanf(address, "%x:%x:%x.%x", &domain, &bus, &device, &function) == 4);
	return (struct rtpart_window) {
		.size = sizeof(struct rtpart_window), .flags = RTPART_WINDOW_PCI,
		.start = RTPART_PCI_ADDRESS(domain, bus, device, function),
	};
}

static struct rtpart_membership membership(void)
{
	struct rtpart_membership membership = { .size = sizeof(membership), .node = UNTOUCHED };

	WORKS(rtpart_node_status(&membership));
	return membership;
}

static void a_node_joins_evicts_and_leaves(void)
{
	struct rtpart_window window = pci_window();
	struct rtpart_membership joined;
	struct rtpart_holder holder = { .size = sizeof(holder) };
	size_t count;
	part_id id;

	EQUAL(membership().node, 0);
	WORKS(rtpart_node_format(&window, 0));
	WORKS(rtpart_node_join(32, &window, 0));
	joined = membership();
	REQUIRE(joined.node == 32 && joined.timeout_ms == 2000 && joined.window_start >> 32);
	WORKS(rtpart_node_leave(0));

	/* The same window, this time by its range. */
	window.flags = 0;
	window.start = joined.window_start;
	window.length = joined.window_length;
	WORKS(rtpart_node_join(3, &window, 60000));
	joined = membership();
	REQUIRE(joined.node == 3 && joined.timeout_ms == 60000);
	EQUAL(joined.states[0], RTPART_NODE_ABSENT);
	EQUAL(joined.states[2], RTPART_NODE_REACHABLE);
	EQUAL(joined.states[31], RTPART_NODE_LEFT);
	WORKS(rtpart_node_evict(32));
	EQUAL(membership().states[31], RTPART_NODE_EVICTED);

	id = create_pool(2, RTPART_GLOBAL);
	take(id);
	EQUAL(info_of(id).home, 3);
	WORKS(rtpart_holders(id, &holder, 1, &count));
	EQUAL(holder.node, 3);
	GIVES(PARTITION_IN_USE, rtpart_node_leave(0));
	WORKS(rtpart_node_leave(RTPART_NODE_FORCE));
	EQUAL(membership().node, 0);
	WORKS(rtpart_node_format(&window, RTPART_NODE_FORCE));
}

static void bad_arguments_and_callers_are_refused(void)
{
	struct rtpart_window window = pci_window(), bad = window;

	GIVES(INVALID_PARAMETER, rtpart_node_join(1, NULL, 0));
	GIVES(INVALID_PARAMETER, rtpart_node_format(UNMAPPED, 0));
	bad.flags = 2;
	GIVES(INVALID_PARAMETER, rtpart_node_join(1, &bad, 0));
	GIVES(INVALID_OPTIONS, rtpart_node_format(&window, 2));
	GIVES(INVALID_OPTIONS, rtpart_node_leave(2));
	become_nobody();
	GIVES(ACCESS_DENIED, rtpart_node_join(1, &window, 0));
	EQUAL(rtpart_cause(RTPART_ACCESS_DENIED), RTPART_CAUSE_NEEDS_ADMIN);
	EQUAL(membership().node, 0);
}

TESTS(ONCE(a_node_joins_evicts_and_leaves), ONCE(bad_arguments_and_callers_are_refused))
