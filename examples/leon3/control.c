/* A control loop on a bare LEON3. A timer interrupt samples a sensor at 1 kHz, and the main loop sleeps in between.
 *
 * The samples are queued and each is used once, in order, so the output does not depend on the processor's speed. */

#include <stdio.h>

#include "board.h"

enum {
    PERIOD_MICROSECONDS = 1000,
    TICKS = 100,
    SETPOINT = 500,
    DEAD_BAND = 8, /* An error up to this size leaves the command as it is. */
    GLITCH = 200,  /* A sample this far from the one before is not believed. */
    HISTORY = 7,   /* The number of samples whose median replaces a glitch. */
    COMMAND_LIMIT = 100,
};

/* Only the interrupt handler writes these. It stores a sample before it counts the tick. */
static volatile int samples[TICKS];
static volatile int ticks;

static struct {
    int history[HISTORY]; /* Newest first. */
    int integral;
    int command;
    int glitches;
    int held;
    int saturated;
} controller;

/* A made-up sensor: a triangle wave around the setpoint, with noise and an occasional spike. */
static int read_sensor(int tick) {
    static unsigned random = 1;
    random = random * 1664525 + 1013904223;
    int phase = tick % 40;
    int wave = 4 * (phase < 20 ? phase - 10 : 30 - phase);
    int noise = (int)(random >> 29) - 4;
    int spike = (random >> 16) % 16 == 0 ? 400 : 0;
    return SETPOINT + wave + noise + spike;
}

static void on_tick(void) {
    if (ticks == TICKS)
        return;
    samples[ticks] = read_sensor(ticks);
    ticks++;
}

static int magnitude(int value) {
    return value < 0 ? -value : value;
}

static int median_of_history(void) {
    int sorted[HISTORY];
    for (int i = 0; i < HISTORY; i++) {
        int place = i;
        for (; place > 0 && sorted[place - 1] > controller.history[i]; place--)
            sorted[place] = sorted[place - 1];
        sorted[place] = controller.history[i];
    }
    return sorted[HISTORY / 2];
}

/* One step of a PI controller, which returns the actuator's command. It is quickest in the dead band, and slowest
 * on a glitch. `noipa` keeps it a function of its own, under this name, so that its calls can be timed. */
__attribute__((noipa)) int control_step(int sample) {
    if (magnitude(sample - controller.history[0]) > GLITCH) {
        sample = median_of_history();
        controller.glitches++;
    }
    for (int i = HISTORY - 1; i > 0; i--)
        controller.history[i] = controller.history[i - 1];
    controller.history[0] = sample;

    int error = SETPOINT - sample;
    if (magnitude(error) <= DEAD_BAND) {
        controller.held++;
        return controller.command;
    }

    int command = 3 * error + (controller.integral + error) / 10;
    if (magnitude(command) > COMMAND_LIMIT) {
        command = command < 0 ? -COMMAND_LIMIT : COMMAND_LIMIT;
        controller.saturated++;
    } else {
        controller.integral += error;
    }
    controller.command = command;
    return command;
}

int main(void) {
    for (int i = 0; i < HISTORY; i++)
        controller.history[i] = SETPOINT;

    int effort = 0;
    start_timer(PERIOD_MICROSECONDS, on_tick);
    for (int step = 0; step < TICKS; step++) {
        /* If a tick comes between the test and the sleep, the next tick ends the sleep, and no sample is lost. */
        while (ticks == step)
            sleep_until_interrupt();
        effort += magnitude(control_step(samples[step]));
    }
    stop_timer();

    printf("%d ticks of %d us\n", ticks, PERIOD_MICROSECONDS);
    printf("%d glitches, %d steps in the dead band, %d saturated\n", controller.glitches, controller.held,
           controller.saturated);
    printf("last command %d, total effort %d\n", controller.command, effort);
    return 0;
}
