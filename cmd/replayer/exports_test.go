package main

import (
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/internal/tracefile/importer"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

func TestExportsAsTraces(t *testing.T) {
	t.Chdir("../../internal/tracefile/testdata")
	for flags, want := range map[string]string{
		"by-person.csv --time 2025-01-20": "ana cy",
		"intervals.csv --time 2024-07-01": "ben dee",
		"intervals.csv --time 2024-03-04": "ana ben",
		"intervals.csv":                   "ana ben dee",
	} {
		var names []string
		for _, m := range answerTo[struct{ Members []struct{ Member string } }](t, "state -g g --trace "+flags).Members {
			names = append(names, m.Member)
		}
		if slices.Sort(names); strings.Join(names, " ") != want {
			t.Errorf("%s: got %v", flags, names)
		}
	}
	for flags, want := range map[string]string{
		"own-words.csv --map-op member.added=join":                "2 joins, 0 leaves, 0 rejected",
		"two-tables.csv --table activities --column member=Email": "3 joins, 3 leaves, 0 rejected. At most 2 members",
	} {
		if out := runWithInput(t, "", strings.Fields("compare --trace "+flags)...); !strings.Contains(out.stdout, want) {
			t.Errorf("%s: got %+v", flags, out)
		}
	}
	for _, command := range []string{"compare", "state", "costs", "history --member ana"} {
		if out := runWithInput(t, "", strings.Fields(command+" --trace own-words.csv")...); out.code != 1 || out.stdout != "" || !strings.Contains(out.stderr, "--map-op") {
			t.Errorf("%s of a file with no usable row: %+v", command, out)
		}
	}
}

func TestAnImportedLogIsComparedOnItsOwnTimes(t *testing.T) {
	file := "time,op,member\n"
	for i := range 120 {
		file += fmt.Sprintf("%s,join,m%d\n", time.Date(2024, 1, 1, 12*(i/2), 0, i, 0, time.UTC).Format(time.RFC3339), i)
	}
	s := servicetest.Start(t)
	plan := servicetest.Must(importer.Check(t.Context(), trace.NewReader("f", strings.NewReader(file), trace.Options{Group: "g"}).Rows(), importer.Options{}))
	defer plan.Close()
	verifier := signed.NewVerifier(s.Key(), s.Config.Namespace)
	sender := importer.Sender{JetStream: s.Server.JetStream(), Verifier: &verifier, Timeout: time.Minute}
	servicetest.Must(sender.Send(t.Context(), plan))
	const fromFile = " --trace - -g g"
	fromLog := " --server " + s.Server.URL() + " --data " + s.Config.Dir

	type comparison struct {
		From, To string
		Results  []map[string]any
	}
	got, want := answerTo[comparison](t, "compare --batch-window 1m"+fromLog), answerWithInput[comparison](t, file, strings.Fields("compare --batch-window 1m"+fromFile)...)
	if !reflect.DeepEqual(got, want) || want.Results[0]["reader_bytes_per_day"] == nil {
		t.Errorf("the log gives %v, and the file %v", got, want)
	}
	if out := runWithInput(t, "", strings.Fields("compare"+fromLog)...); !strings.Contains(out.stdout, "fewer keys than alg3, which is in use") {
		t.Errorf("got %+v", out)
	}

	type cost struct {
		Changes, Bytes int64
		Keys           int64 `json:"keys_sent"`
		Reader         int64 `json:"reader_bytes_per_day"`
	}
	type costReport struct {
		Results []cost
		Total   cost
	}
	byDay, whole := answerTo[costReport](t, "costs --period day"+fromLog), answerTo[costReport](t, "costs"+fromLog)
	if len(byDay.Results) != 30 || byDay.Results[7].Changes != 4 || byDay.Results[7].Keys == 0 || byDay.Total != whole.Total {
		t.Errorf("by day %+v, and in all %+v", byDay, whole)
	}
	// The file spans 29.5 days, and each of its rekeys has 35 bytes of framing.
	total := answerWithInput[costReport](t, file, strings.Fields("costs"+fromFile)...).Total
	if want := float64(total.Bytes+35*total.Changes) / 29.5; math.Abs(float64(total.Reader)-want) > 1 {
		t.Errorf("got %+v, want %.0f bytes a day", total, want)
	}
}
