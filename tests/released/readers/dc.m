function mpc = grid
% Cheap power at bus 1, dear power and the load at bus 3. The direct line fills up first.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	100	1	1.1	0.9;
	2	1	0	0	2	0	1	1	0	100	1	1.1	0.9;
	3	2	150	0	0	0	1	1	0	100	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	100	-100	1	100	1	200	0;
	3	0	0	100	-100	1	100	1	200	0;
];
mpc.gencost = [
	2	0	0	2	10	0;
	2	0	0	2	50	0;
];
mpc.branch = [
	1	2	0	0.1	0	70	70	70	0	0	1	-30	30;
	2	3	0	0.1	0	70	70	70	0	0	1	-30	30;
	1	3	0	0.1	0	60	60	60	0	0	1	-30	30;
];
mpc.dcline=[1 3 1 0 0 0 0 1 1 -10 10 0 0 0 0 1 0.05];
