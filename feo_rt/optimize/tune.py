class T:
    box = 0.8
    speed = 0.3
    over = 0.06
    pen = 90.0
    effort = 0.003
    cdamp = 15.0
    damp0 = 2.0
    up = 3.0
    down = 0.5
    every = 3
    dmin = 1e-3
    adamp = 0.3
    floor = 0.06
    nmin = 4
    nmax = 16
    hmin = 0.1
    hmax = 0.4
    trav = 1.5
    lead = 5
    tilt = 0.3
    opt = True
    L = 8
    hi = 0.3
    pq = 0.001
    pr = 0.001
    ppen = 0.01
    ptol = 0.05
    corner = 3.0
    smooth = 1.0
    lag = 0.5
    starts = 24
    rounds = ((15, 3), (30, 3), (60, 3), (60, 1), (30, 1))
    lap = 1.2
    most = 2.1
    pstarts = 12
    prounds = ((20, 3), (30, 4), (40, 1))
    feffort = 0.02
    power = 4
    w = 0.8
    wopen = 4.0
    grow = 1.0
    owed = 0.5
    gmin = 0.7
    cap = 3.0
    mix=0.0; top=30.0; trav=2.5; cdamp=7.0; down=0.4; smooth=0.8; pr=0.2; ppen=0.05; pq=0.002; amin=1e-3; na=6
    mix=10.0; pen=50.0; pr=0.25; ppen=0.15; amin=2e-3
    starts=16; rounds=((18,3),(18,2),(36,3),(39,1),(39,1))
    half=0.5; power=6; w=0.2; feffort=0.05
    turns=(-1,0,1); w=0.18
    gmin=.65; lap=1.3; nmax=12; trav=2.0; pstarts=16; prounds=((24,4),(30,4),(30,1))
