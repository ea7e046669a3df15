package events

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestAFieldThatGainedAMeaningNeverGetsAnEventRejected(t *testing.T) {
	for _, field := range []string{"time", "history", "replica_timeout"} {
		for _, value := range []string{`"yesterday"`, `17`, `null`, `{"a":1}`, `"-1h"`, `"99999999d"`, `"2h"`, `"2026-01-02T03:04:05Z"`} {
			for _, rest := range []string{`"op":"leave","member":"a"`, `"op":"configure","algorithm":"alg4"`} {
				text := fmt.Sprintf(`{%s,%q:%s,%q:1}`, rest, field, value, strings.ToUpper(field))
				record := Record{Subject: "keygrove.membership.g", Data: []byte(text)}
				released, today := DefaultNamespace.Parse(record, 1), DefaultNamespace.Parse(record, 2)
				if released.Rejection != nil || today.Rejection != nil || released.Event.History != 0 || !released.Event.Time.IsZero() {
					t.Errorf("%s gives %+v, and under version 1 %+v", text, today, released)
				}
			}
		}
	}
}

func TestASubjectNamesItsPublisherOnlyFromVersion2(t *testing.T) {
	record := Record{Subject: "keygrove.membership.g.by.hr", Data: []byte(`{"op":"rotate","publisher":"ceo"}`)}
	if m := DefaultNamespace.Parse(record, 1); m.Rejection == nil || m.Rejection.Code != CodeBadGroup {
		t.Errorf("version 1 gives %+v", m)
	}
	if m := DefaultNamespace.Parse(record, 2); m.Rejection != nil || m.Group != "g" || m.Publisher != "hr" {
		t.Errorf("version 2 gives %+v", m)
	}
	if DefaultNamespace.Digest(record.Subject, record.Data) != DefaultNamespace.Digest("keygrove.membership.g", record.Data) {
		t.Error("the publisher cannot compute the digest from the subject that it sent on")
	}
}

func TestDurationsReadBackAndBadOnesAreRefused(t *testing.T) {
	for text, want := range map[string]Duration{
		"none": NoHistory, "0s": NoHistory, "ALL": AllHistory, "90s": Duration(90 * time.Second), "7d": Duration(7 * day), "1d12h": Duration(36 * time.Hour),
		"": 0, "7": 0, "-1s": 0, "1d-1h": 0, "1.5d": 0, "d": 0, "65535d2562047h": 0,
	} {
		var got, again Duration
		if err := got.UnmarshalText([]byte(text)); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q gives %d, %v", text, got, err)
		}
		if want != 0 && (again.UnmarshalText([]byte(got.String())) != nil || again != got) {
			t.Errorf("%q is written as %s", text, got)
		}
	}
}
