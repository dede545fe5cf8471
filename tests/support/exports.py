"""Which of the public exports' files make up each model."""

EXPORTS = {
    "cim14-ieee14": ["exports/cim14-ieee14"],
    "cim14-seven-buses": ["exports/cim14-seven-buses"],
    "fullgrid-cgmes2": ["exports/fullgrid-cgmes2"],
    "fullgrid-cgmes3": ["exports/fullgrid-cgmes3"],
    "microgrid base": ["exports/microgrid-difference/*_B[CD]_*"],
    "microgrid with differences": ["exports/microgrid-difference/*_B[CD]_*", "exports/microgrid-difference/T1_*"],
    "microgrid complete": ["exports/microgrid-difference/*_BD_*", "exports/microgrid-difference/*Complete*"],
    "minigrid base": ["exports/minigrid-difference/*_B*.zip"],
    "minigrid with differences": ["exports/minigrid-difference/*_B*.zip", "exports/minigrid-difference/*.xml"],
    "minigrid complete": ["exports/minigrid-difference/*Boundary*", "exports/minigrid-difference/*Complete*"],
    "minigrid-node-breaker": ["exports/minigrid-node-breaker"],
    "neplan-cigre-mv": ["exports/neplan-cigre-mv"],
    "nordic44 with contingencies": ["cim/nordic44-cgmes3/*.zip", "exports/nordic44-contingencies"],
    "powerfactory-switches": ["exports/powerfactory-switches"],
}


def export_files(name, cases):
    return [path for pattern in EXPORTS[name] for path in sorted(cases.glob(pattern))]
