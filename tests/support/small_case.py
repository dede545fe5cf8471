"""A MATPOWER case with one of everything."""

CASE = """function mpc = small
% A comment with a quote ' and a bracket ]
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [ % remark
	1	3	0	0	0	0	1	1.02	0	110	1	1.1	0.9;
	2	1	20	5	1	4	1	1	0	110	1	1.1	0.9;
	7	1	10	2	0	0	1	1	0	20	1	1.1	0.9;
	9	4	3	1	0	0	1	1	0	20	1	1.1	0.9;
];
mpc.gen = [
	1	5	0	Inf	-Inf	1	100	0	50	0;
	1	30	8	60	-60	1.02	100	1	90	0;
];
mpc.branch = [
	1	2	0.01	0.1	0.02	80	0	0	0	0	1;
	2	7	0	0.2	0	0	0	0	0.95	30	1;
	7	9	0.1	0.1	0	0	0	0	0	0	1;
];
mpc.bus_name = {
	'North; 50%';
	'O''Hare';
	'Town';
	'Mill }';
};
"""
