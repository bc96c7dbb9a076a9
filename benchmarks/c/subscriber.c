/* The peer: libiec61850's SV subscriber, which only counts what it is given.
 * subscriber INTERFACE APPID... */
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

void *SVReceiver_create(void), *SVSubscriber_create(const uint8_t *, uint16_t);
void SVReceiver_setInterfaceId(void *, const char *), SVReceiver_addSubscriber(void *, void *);
void SVReceiver_start(void *), SVSubscriber_setListener(void *, void (*)(void *, void *, void *), void *);

static volatile long frames;

static void count(void *subscriber, void *parameter, void *asdu) { frames++; }

int main(int argc, char **argv) {
    sigset_t ending;
    int caught;
    sigemptyset(&ending);
    sigaddset(&ending, SIGTERM);
    sigprocmask(SIG_BLOCK, &ending, NULL);

    void *receiver = SVReceiver_create();
    SVReceiver_setInterfaceId(receiver, argv[1]);
    for (int n = 2; n < argc; n++) {
        void *subscriber = SVSubscriber_create(NULL, atoi(argv[n]));
        SVSubscriber_setListener(subscriber, count, NULL);
        SVReceiver_addSubscriber(receiver, subscriber);
    }
    SVReceiver_start(receiver);
    puts("{\"event\": \"ready\"}");
    fflush(stdout);
    sigwait(&ending, &caught);
    printf("{\"event\": \"stopped\", \"sv_frames\": %ld}\n", frames);
    return 0;
}
