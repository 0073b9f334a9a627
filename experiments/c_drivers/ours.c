#include "mpc.h"
static mpc_state state;
static void restart(void) { mpc_reset(&state); }
static void take(int point, double *in, int half, double *out) {
    double *reference = in + MPC_MEASUREMENTS;
    mpc_step(&state, in, reference, reference + MPC_PREVIEW * MPC_REFERENCES, point, out);
}
#include "race.h"
