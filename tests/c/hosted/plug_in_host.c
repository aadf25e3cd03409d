// SPDX-License-Identifier: GPL-2.0
/* A program with a copy of the library of its own loads and unloads the plug-in that PLUG_IN names. */
#include "harness.h"

#include <dirent.h>
#include <dlfcn.h>

static part_id pool;
static void *plug_in;
static typeof(partition_get_blk) *get;
static typeof(partition_ret_blk) *ret;
static pthread_barrier_t step;

static void load(void)
{
	plug_in = dlopen(getenv("PLUG_IN"), RTLD_NOW);
	if (!plug_in)
		FAIL("%s", dlerror());
	get = dlsym(plug_in, "plug_in_get");
	ret = dlsym(plug_in, "plug_in_ret");
}

static void unload(void)
{
	REQUIRE(!dlclose(plug_in) && !dlopen(getenv("PLUG_IN"), RTLD_NOW | RTLD_NOLOAD));
}

static void use(void)
{
	void *block;

	WORKS(get(pool, &block));
	WORKS(ret(pool, block));
}

static void one_is_free(void)
{
	require_free(pool, 1);
}

static void two_copies_share_a_pool(void)
{
	void *ours, *theirs, *none;

	pool = create_pool(2, RTPART_RECLAIM);
	load();
	ours = take(pool);
	WORKS(get(pool, &theirs));
	GIVES(NO_MORE_MEMORY, get(pool, &none));
	*(int *)ours = 1;
	*(int *)theirs = 2;
	EQUAL(*(int *)ours, 1);
	WORKS(ret(pool, theirs));
	closefrom(3);
	use();
	one_is_free();
	REQUIRE(succeeds(spawn(one_is_free)));
}

static int count_descriptors(void)
{
	DIR *descriptors = opendir("/proc/self/fd");
	int count = 0;

	while (readdir(descriptors))
		count++;
	closedir(descriptors);
	return count;
}

static void reloading_leaks_nothing(void)
{
	long descriptors = 0, mappings = 0, pages = 0;

	pool = create_pool(1, 0);
	for (int round = 0; round < 40; round++) {
		load();
		use();
		unload();
		descriptors = descriptors ?: count_descriptors();
		mappings = mappings ?: count_mappings();
		pages = pages ?: mapped_pages();
	}
	EQUAL(count_descriptors(), descriptors);
	EQUAL(count_mappings(), mappings);
	EQUAL(mapped_pages(), pages);
}

static void nor_does_it_on_the_process_backend(void)
{
	long pages = 0;

	for (int round = 0; round < 10; round++) {
		load();
		WORKS(((rtpart_status (*)(part_id *))dlsym(plug_in, "plug_in_create"))(&pool));
		use();
		WORKS(((rtpart_status (*)(part_id))dlsym(plug_in, "plug_in_delete"))(pool));
		unload();
		pages = pages ?: mapped_pages();
	}
	EQUAL(mapped_pages(), pages);
}

static void *use_and_outlive(void *unused)
{
	use();
	pthread_barrier_wait(&step);
	pthread_barrier_wait(&step);
	return unused;
}

static void threads_end_and_forks_work_after_an_unload(void)
{
	pthread_t thread;

	pool = create_pool(1, 0);
	load();
	pthread_barrier_init(&step, NULL, 2);
	REQUIRE(!pthread_create(&thread, NULL, use_and_outlive, NULL));
	pthread_barrier_wait(&step);
	unload();
	pthread_barrier_wait(&step);
	pthread_join(thread, NULL);
	REQUIRE(succeeds(spawn(one_is_free)));
}

static void a_block_outlives_the_plug_in_that_took_it(void)
{
	void *block;

	pool = create_pool(2, RTPART_RECLAIM);
	load();
	WORKS(get(pool, &block));
	unload();
	memset(block, 1, BLOCK_SIZE);
	one_is_free();
}

TESTS(BOTH_PATHS(two_copies_share_a_pool),
      BOTH_PATHS(reloading_leaks_nothing),
      ONCE(nor_does_it_on_the_process_backend),
      BOTH_PATHS(threads_end_and_forks_work_after_an_unload),
      BOTH_PATHS(a_block_outlives_the_plug_in_that_took_it))
