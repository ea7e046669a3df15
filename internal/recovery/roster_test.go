package recovery_test

import (
	"encoding/csv"
	"maps"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/recovery"
)

func FuzzANameIsHarmlessAndReadsBackExactly(f *testing.F) {
	for _, name := range []string{"alice", " a, \"b\" ", "=cmd()", " +1", "'", `'a\u0041`, `dom\user`, "a\u202eb", "東京", "\ufeff"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if events.CheckMember(name) != nil {
			t.Skip()
		}
		roster := recovery.Roster{{Group: "-g", Member: name}: {1}, {Group: "g", Member: "keyless"}: {}}
		var file strings.Builder
		check(t, roster.WriteCSV(&file))
		if back, err := recovery.ReadRoster(strings.NewReader(file.String())); err != nil || !maps.Equal(back, roster) {
			t.Errorf("%q reads back as %v, %v", &file, back, err)
		}
		rows, err := csv.NewReader(strings.NewReader(file.String())).ReadAll()
		check(t, err)
		for _, cell := range slices.Concat(rows...) {
			if text.IsFormula(cell) || text.Printable(cell) != cell {
				t.Errorf("the cell %q is not harmless", cell)
			}
		}
	})
}

func TestARosterSurvivesASpreadsheet(t *testing.T) {
	key := events.KeyID{1}
	got, err := recovery.ReadRoster(strings.NewReader("\ufeff\"Member\",note,Key_ID, group\r\nann,ok, " + key.String() + ",g\r\n,,,\r\n\r\nbob,,,g\r\nbob,,,g"))
	if want := (recovery.Roster{{Group: "g", Member: "ann"}: key, {Group: "g", Member: "bob"}: {}}); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestARosterSurvivesPowerShell(t *testing.T) {
	saved, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("group,member,key_id\r\ng,zoë,\r\n")
	if got, err := recovery.ReadRoster(strings.NewReader(saved)); err != nil || !maps.Equal(got, recovery.Roster{{Group: "g", Member: "zoë"}: {}}) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestADoubtfulRosterIsRefused(t *testing.T) {
	const header = "group,member,key_id\n"
	for text, want := range map[string]string{
		"":                          "line 1: no column group",
		"g,ann,\n":                  "line 1: no column group",
		"group,member\ng,ann\n":     "line 1: no column key_id",
		header + "g,ann\n":          "line 2: wrong number of fields",
		header + "g,\"ann,\n":       "line 2",
		header + "g,ann,\ng.h,b,\n": "line 3",
		header + "g,,\n":            "line 2",
		header + "g,ann,kg1short\n": "line 2",
		header + `g,'a\,`:           "line 2: after a leading '",
		header + "g,ann,\ng,ann," + events.KeyID{1}.String(): "line 3: \"ann\" in group g is listed before",
	} {
		if _, err := recovery.ReadRoster(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestPlan(t *testing.T) {
	who := func(name string) recovery.GroupMember { return recovery.GroupMember{Group: "g", Member: name} }
	logged := recovery.Roster{who("stays"): {1}, who("goes"): {2}, who("rekeyed"): {3}}
	got, err := recovery.Plan(logged, recovery.Roster{who("stays"): {1}, who("rekeyed"): {4}, who("comes"): {}})
	want := []recovery.Change{
		{GroupMember: who("goes"), Op: events.OpLeave},
		{GroupMember: who("comes"), Op: events.OpJoin},
		{GroupMember: who("rekeyed"), Op: events.OpRefresh, KeyID: events.KeyID{4}},
		{GroupMember: who("stays"), Op: events.OpRefresh},
	}
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("got %v, %v", got, err)
	}
	for i, admits := range []bool{false, true, true, false} {
		if got[i].Admits() != admits {
			t.Errorf("%v: Admits is %v", got[i], !admits)
		}
		if _, err := recovery.Approve(got[i:i+1], false); (err != nil) != admits {
			t.Errorf("%v without --admit: %v", got[i], err)
		}
	}
	if _, err := recovery.Plan(logged, recovery.Roster{who("stays"): {}}); err == nil {
		t.Error("a blank key_id was taken to mean something")
	}
}

func FuzzReadRoster(f *testing.F) {
	f.Add("\ufeffMember,key_id,GROUP,note\r\n'=a,,g,\r\n,,,\r\n")
	f.Fuzz(func(t *testing.T, file string) {
		roster, err := recovery.ReadRoster(strings.NewReader(file))
		if err != nil {
			return
		}
		var text strings.Builder
		check(t, roster.WriteCSV(&text))
		if back, err := recovery.ReadRoster(strings.NewReader(text.String())); err != nil || !maps.Equal(back, roster) {
			t.Errorf("%q reads back as %v, %v", &text, back, err)
		}
	})
}
