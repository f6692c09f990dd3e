/* A PLC on libmodbus, for the toy's registers: plc PORT. It starts with every register at 0, as a
 * restarted server does, and its program runs once a client has set coil 3. Each set-point takes
 * effect at once, and its PV shows it. While coil 4 is set, writes of registers 4 and 5 are refused.
 * It only copies registers: the word order of floats is left to the clients. */
#include <modbus/modbus.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/select.h>
#include <unistd.h>

enum { RUNNING = 3, REFUSING = 4 };

static void answer(modbus_t *context, modbus_mapping_t *map, const uint8_t *query, int length) {
    const uint8_t *pdu = query + modbus_get_header_length(context);
    int first = pdu[1] << 8 | pdu[2], count = pdu[3] << 8 | pdu[4];
    if (pdu[0] == MODBUS_FC_WRITE_MULTIPLE_REGISTERS && map->tab_bits[REFUSING] && first <= 4 &&
        first + count > 4) {
        modbus_reply_exception(context, query, MODBUS_EXCEPTION_ILLEGAL_DATA_VALUE);
        return;
    }
    modbus_reply(context, query, length, map);
    if (!map->tab_bits[RUNNING]) return;
    for (int i = 0; i < 6; i++)
        map->tab_input_registers[i] = map->tab_registers[8 + i] = map->tab_registers[i];
    map->tab_registers[7] = map->tab_registers[6];
}

int main(int count, char **arguments) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", atoi(arguments[count - 1]));
    modbus_mapping_t *map = modbus_mapping_new(5, 0, 14, 6);
    int server = modbus_tcp_listen(context, 8);
    if (server < 0) return 1;
    signal(SIGPIPE, SIG_IGN);
    modbus_set_response_timeout(context, 0, 1000); /* it sleeps this long after an unknown function */
    puts("peer");
    fflush(stdout);
    fd_set open, ready;
    FD_ZERO(&open);
    FD_SET(server, &open);
    FD_SET(STDIN_FILENO, &open);
    while (ready = open, select(FD_SETSIZE, &ready, NULL, NULL, NULL) > 0) {
        if (FD_ISSET(STDIN_FILENO, &ready)) break; /* the test has ended */
        for (int client = 0; client < FD_SETSIZE; client++) {
            uint8_t query[MODBUS_TCP_MAX_ADU_LENGTH];
            if (!FD_ISSET(client, &ready)) continue;
            if (client == server) {
                int accepted = modbus_tcp_accept(context, &server);
                if (accepted >= 0) FD_SET(accepted, &open);
                continue;
            }
            modbus_set_socket(context, client);
            int length = modbus_receive(context, query);
            if (length > 0) answer(context, map, query, length);
            if (length < 0) {
                close(client);
                FD_CLR(client, &open);
            }
        }
    }
    return 0;
}
