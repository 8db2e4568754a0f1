function mpc = three_buses
% Made up, with the kinds of statement that distribution cases use.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3   0  0 0 0 1 1 0 11 1 1.1 0.9;
    2 1 120 40 0 0 1 1 0 11 1 1.1 0.9;
    3 1  80 1e1 0 0.1 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 0];
mpc.branch = [
    1 2 0.5 0.3 0 4 0 0 0    0 1 -360 360;
    2 3 0.7 1/3 0 0 0 0 0.98 0 1 -360 360;
];
mpc.bus_name = {'head'; 'middle'; 'end'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) ./ 1e3;
mpc.bus(2:end, QD) = mpc.bus(2:end, PD) * sin(acos(0.9));
