/* epoll-server floor|libmodbus|sink PORT: three peers on the same single epoll thread. The floor
 * returns canned bytes and parses nothing, libmodbus serves a static table, the sink only reads. */
#include <modbus/modbus.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

enum { REGISTERS = 125, MAX_EVENTS = 512 };

static modbus_t *context;
static modbus_mapping_t *table;

static int discard(int client) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    return recv(client, request, sizeof request, 0) > 0;
}

static int answer_canned(int client) {
    static const uint8_t reply[9 + 2 * REGISTERS] = {0, 0, 0, 0, 0, 253, 1, 4, 2 * REGISTERS};
    return discard(client) && send(client, reply, sizeof reply, 0) > 0;
}

static int answer_with_libmodbus(int client) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    modbus_set_socket(context, client);
    int length = modbus_receive(context, request);
    return length > 0 && modbus_reply(context, request, length, table) > 0;
}

static void watch(int poller, int descriptor) {
    struct epoll_event event = {.events = EPOLLIN, .data.fd = descriptor};
    epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &event);
}

int main(int count, char **arguments) {
    if (count != 3) return 2;
    int (*answer)(int) = discard;
    if (!strcmp(arguments[1], "floor")) answer = answer_canned;
    if (!strcmp(arguments[1], "libmodbus")) answer = answer_with_libmodbus;
    signal(SIGPIPE, SIG_IGN);
    context = modbus_new_tcp("127.0.0.1", atoi(arguments[2]));
    table = modbus_mapping_new(0, 0, REGISTERS, REGISTERS);
    int listener = modbus_tcp_listen(context, 1024), poller = epoll_create1(0), on = 1;
    if (listener < 0) return 1;
    watch(poller, listener);
    for (;;) {
        struct epoll_event events[MAX_EVENTS];
        int ready = epoll_wait(poller, events, MAX_EVENTS, -1);
        for (int at = 0; at < ready; at++) {
            if (events[at].data.fd == listener) {
                int client = accept(listener, NULL, NULL);
                setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
                watch(poller, client);
            } else if (!answer(events[at].data.fd)) {
                close(events[at].data.fd);
            }
        }
    }
}
