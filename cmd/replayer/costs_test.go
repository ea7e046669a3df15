package main

import "testing"

func TestCostsOfALog(t *testing.T) {
	saveLog(t, officeLog(t))
	wantOutput(t, "costs"+fromLog, `
6 changes took 4 rekeys: 4 keys, 791 bytes. Batching saved 0 keys (0.0%).

PERIOD  GROUP  CHANGES  REKEYS  KEYS SENT  BYTES  MEAN  P99  WORST  KEYS UNBATCHED  SAVED  READER/DAY  SEALER/DAY
all     dev          1       1          0    163  0.00    0      0               0   0.0%         100     2592100
all     ops          5       3          4    628  1.33    2      2               4   0.0%         370     2592370
`)
	wantOutput(t, "costs --period day --merge-groups --from 2026-01-03 --format csv"+fromLog, `
period,group,changes,rekeys,keys_sent,bytes,mean,p99,worst,keys_unbatched,saved,reader_bytes_per_day,sealer_bytes_per_day
2026-01-03,*,2,2,1,361,0.50,1,1,1,0.0000,226,2592226
2026-01-04,*,1,1,1,198,1.00,1,1,1,0.0000,235,2592235
`)
}
