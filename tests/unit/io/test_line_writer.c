/* Tests that lines stay whole across a full disk, which RLIMIT_FSIZE simulates. */
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#include "io/line_writer.h"

static struct line_writer writer;

static void file_start(const char *content, int flags)
{
    int fd = memfd_create("log", 0);
    assert_int_equal(write(fd, content, strlen(content)), strlen(content));
    assert_int_equal(fcntl(fd, F_SETFL, flags), 0);
    line_writer_init(&writer, fd);
}

static void file_expect(const char *expected)
{
    char content[64] = "";
    assert_int_equal(pread(writer.fd, content, sizeof content - 1, 0), strlen(expected));
    assert_string_equal(content, expected);
    line_writer_free(&writer);
    close(writer.fd);
}

/* Writes `lines` with a file size limit of `size_limit` bytes. Returns the number of lines lost. */
static uint64_t write_with_size_limit(rlim_t size_limit, const char *lines)
{
    struct rlimit saved_limit;
    getrlimit(RLIMIT_FSIZE, &saved_limit);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){size_limit, saved_limit.rlim_max});
    uint64_t lost = line_writer_write(&writer, span_wrap(lines));
    setrlimit(RLIMIT_FSIZE, &saved_limit);
    return lost;
}

static void test_partial_line_is_completed_at_any_offset(void **)
{
    static const char *const expected[] = {"end\n", "one\nend\n", "one\ntwo\nend\n"};
    for (rlim_t size_limit = 0; size_limit <= 8; size_limit++) {
        size_t begun = (size_limit + 3) / 4;
        file_start("", O_APPEND);
        assert_int_equal(write_with_size_limit(size_limit, "one\ntwo\n"), 2 - begun);
        assert_int_equal(write_with_size_limit(size_limit, "lost\n"), 1);
        assert_int_equal(write_with_size_limit(64, "end\n"), 0);
        file_expect(expected[begun]);
    }
}

static void test_partial_line_is_completed_one_byte_at_a_time(void **)
{
    file_start("", 0);
    assert_int_equal(write_with_size_limit(1, "first\n"), 0);
    for (rlim_t size_limit = 2; size_limit <= 6; size_limit++)
        assert_int_equal(write_with_size_limit(size_limit, "lost\n"), 1);
    file_expect("first\n");
}

static void test_truncated_file_gets_no_line_remainder(void **)
{
    for (int appending = 0; appending < 2; appending++) {
        file_start("", appending ? O_APPEND : 0);
        write_with_size_limit(6, "one\ntwo\n");
        assert_int_equal(ftruncate(writer.fd, 0), 0);
        assert_int_equal(write_with_size_limit(64, "end\n"), 1);
        file_expect("end\n");
    }
}

static void test_existing_partial_line_is_ended_before_first_write(void **)
{
    file_start("one\ntw", O_APPEND);
    assert_int_equal(write_with_size_limit(64, "new\n"), 0);
    file_expect("one\ntw\nnew\n");
    file_start("one\n", O_APPEND);
    assert_int_equal(write_with_size_limit(64, "new\n"), 0);
    file_expect("one\nnew\n");
}

/* SOCK_SEQPACKET keeps the boundaries of the writes. */
static void test_long_batch_reaches_socket_in_whole_lines_of_at_most_32_kib(void **)
{
    static char lines[100000], received[sizeof lines];
    int fds[2];
    for (size_t i = 0; i < sizeof lines; i++)
        lines[i] = i % 100 == 99 ? '\n' : 'x';
    assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, fds), 0);
    line_writer_init(&writer, fds[0]);
    assert_int_equal(line_writer_write(&writer, SPAN_OF(lines)), 0);
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(recv(fds[1], received, sizeof received, MSG_DONTWAIT),
                         i < 3 ? 32700 : 1900);
    line_writer_free(&writer);
    close(fds[0]);
    close(fds[1]);
}

int main(void)
{
    signal(SIGXFSZ, SIG_IGN);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_partial_line_is_completed_at_any_offset),
        cmocka_unit_test(test_partial_line_is_completed_one_byte_at_a_time),
        cmocka_unit_test(test_truncated_file_gets_no_line_remainder),
        cmocka_unit_test(test_existing_partial_line_is_ended_before_first_write),
        cmocka_unit_test(test_long_batch_reaches_socket_in_whole_lines_of_at_most_32_kib),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
