package coordinator

import (
	"testing"
	"time"
)

func TestAReplicaGetsItsWholeTimeout(t *testing.T) {
	e, at := enrolment{"g", "s/1"}, func(second int) time.Time { return time.Unix(int64(second), 0) }
	type check struct{ now, timeout, listeningSince int }
	for name, c := range map[string]struct {
		lastKept, expired check
	}{
		"from its last renewal":           {check{35, 30, 0}, check{36, 30, 0}},
		"from the end of an outage":       {check{130, 30, 100}, check{131, 30, 100}},
		"as promised, if it is shortened": {check{35, 1, 0}, check{36, 1, 0}},
		"as set, if it is lengthened":     {check{65, 60, 0}, check{66, 60, 0}},
	} {
		var rs renewals
		expires := func(c check) bool {
			return len(rs.takeExpired(map[enrolment]time.Duration{e: time.Duration(c.timeout) * time.Second}, at(c.listeningSince), at(c.now))) > 0
		}
		if expires(check{1, 30, 0}) || rs.renew(e, at(5)) != 30*time.Second || expires(c.lastKept) || !expires(c.expired) {
			t.Errorf("a timeout does not run %s", name)
		}
	}
}
