/* The floor: receives every frame, and answers those of one stream with chosen sample counts.
 * echo INTERFACE APPID PLACE_OF_COUNT ANSWER_IN_HEX COUNT... */
#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum { APPID_AT = 14 };

int main(int argc, char **argv) {
    static unsigned char frame[2048], answer[2048], answered[1 << 16];
    int appid = atoi(argv[2]), count_at = atoi(argv[3]), size = 0;
    while (sscanf(argv[4] + 2 * size, "%2hhx", &answer[size]) == 1) size++;
    for (int n = 5; n < argc; n++) answered[atoi(argv[n])] = 1;

    struct sockaddr_ll address = {AF_PACKET, htons(ETH_P_ALL), if_nametoindex(argv[1])};
    int link = socket(AF_PACKET, SOCK_RAW, 0);
    if (bind(link, (struct sockaddr *)&address, sizeof address)) return perror("bind"), 1;
    puts("{\"event\": \"ready\"}");
    fflush(stdout);
    while (recv(link, frame, sizeof frame, 0) > 0)
        if ((frame[APPID_AT] << 8 | frame[APPID_AT + 1]) == appid &&
            answered[frame[count_at] << 8 | frame[count_at + 1]])
            send(link, answer, size, 0);
    return 1;
}
