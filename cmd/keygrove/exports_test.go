package main

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

var exportsDir = servicetest.Must(filepath.Abs("../../internal/tracefile/testdata"))

// groups returns the members of each group that has any, as "ana ben".
func (u user) groups() map[string]string {
	u.t.Helper()
	groups := map[string]string{}
	if err := u.View(servicetest.Context(u.t), func(l *ledger.Ledger, _ time.Time) error {
		for g := range l.State().Groups() {
			var names []string
			for m := range g.Members() {
				names = append(names, m.Name)
			}
			if slices.Sort(names); len(names) > 0 {
				groups[g.Name] = strings.Join(names, " ")
			}
		}
		return nil
	}); err != nil {
		u.t.Fatal(err)
	}
	return groups
}

func (u user) wantMembers(group, want string) {
	u.t.Helper()
	if got := u.groups()[group]; got != want {
		u.t.Errorf("%s has %q, want %q", group, got, want)
	}
}

func (u user) stored() uint64 { return servicetest.Must(u.Log.Membership.Last(u.t.Context())) }

// sends runs a command that must succeed, say something, and store so many events.
func (u user) sends(count uint64, stdin, command, says string) {
	u.t.Helper()
	before := u.stored()
	if u.pipe(stdin, command, 0, says); u.stored()-before != count {
		u.t.Errorf("%s stored %d events, want %d", command, u.stored()-before, count)
	}
}

// refuses runs a command that must fail, say each of some things, and store nothing.
func (u user) refuses(stdin, command string, says ...string) {
	u.t.Helper()
	before := u.stored()
	for _, text := range says {
		u.pipe(stdin, command, 1, text)
	}
	if u.stored() != before {
		u.t.Errorf("%s stored events", command)
	}
}

func TestEachExportGivesTheRightMembers(t *testing.T) {
	u := newUser(t)
	t.Chdir(exportsDir)
	for _, tc := range []struct {
		command, flags string
		refusal        []string // what it says without the flags
		want           map[string]string
	}{
		{"import -g a first-column.csv", "--column op=Activity", []string{"--column op="}, map[string]string{"a": "ben"}},
		{"import -g b first-key.jsonl", "--column member=target", []string{"--column member=target"}, map[string]string{"b": "ana"}},
		{"import -g red team-column.csv", "--column group=team", []string{"team-column.csv", "--column group=team"}, map[string]string{"red": "ana ben"}},
		{"import -g c newest-first.csv", "--order time", []string{"created_at", "--order time"}, map[string]string{"c": "ben"}},
		{"import -g d failed-rows.csv", "--where result=success", []string{"--where result="}, map[string]string{"d": "ana"}},
		{"import -g e actor-column.csv", "--column member=TargetUser", []string{"--column member=TargetUser"}, map[string]string{"e": "ana@example.com ben@example.com"}},
		{"import -g f by-person.csv", "", nil, map[string]string{"f": "cy"}},
		{"import -g g own-words.csv", "--map-op member.added=join", []string{"--map-op"}, map[string]string{"g": "ana ben"}},
		{
			"import nested-array.json",
			`--order time --map-op group.user_membership.add=join --map-op group.user_membership.remove=leave --map-op *=skip --map-group auto ` +
				`--column member=.target[]|select(.type=="User").alternateId --column group=.target[]|select(.type=="UserGroup").displayName`,
			[]string{"--column member="},
			map[string]string{"On-Call-EU--gbsnea72pix2r": "ben@example.com"},
		},
		{
			"import wrapped-records.json --column op=eventName --map-op AddUserToGroup=join --map-op *=skip " +
				"--column member=.requestParameters.userName --column group=.requestParameters.groupName",
			"--where errorCode=", []string{"--where errorCode="}, map[string]string{"ops": "ana"},
		},
		{
			"import slashed-groups.jsonl --column group=team --map-op team.add_member=join --map-op *=skip", "--map-group auto", []string{"--map-group"},
			map[string]string{"acme-site-web--zyvzptgyob7a5": "ana", "acme-site-web--dxlyo7a323vjm": "ben"},
		},
		{"import -g h intervals.csv", "", nil, map[string]string{"h": "ana ben dee"}},
		{"import -g i intervals.csv --as-of 2024-07-01", "", nil, map[string]string{"i": "ben dee"}},
		{"sync -g j intervals.csv", "", nil, map[string]string{"j": "ana ben dee"}},
		{"import -g k two-tables.csv --as-of 2025-01-13T09:15:00Z", "--table 2 --column member=Email", []string{"--table", "--column member="}, map[string]string{"k": "ben@example.com"}},
		{"sync -g l roster-directory.csv", "--column member=SamAccountName --where Enabled=True", []string{"--column member=", "--where Enabled="}, map[string]string{"l": "ana cy"}},
		{"sync -g m roster-page.json", "--allow-partial", []string{`"totalResults" is 3`, "--allow-partial"}, map[string]string{"m": "ana ben"}},
	} {
		want := u.groups()
		maps.Copy(want, tc.want)
		u.refuses("", tc.command, tc.refusal...)
		if u.run(tc.command+" "+tc.flags, 0, ""); !maps.Equal(u.groups(), want) {
			t.Fatalf("%s: got %v, want %v", tc.command, u.groups(), want)
		}
	}
	u.sends(2, "", "import -g n grown-1.csv", "2 applied")
	u.run("leave -g n -m ana", 0, "")
	u.sends(0, "", "import -g n grown-2.csv --dry-run", "the difference is 1 join, 0 leaves")
	u.sends(1, "", "import -g n grown-2.csv", "Imported the 1 new row of 3 events")
	u.wantMembers("n", "ben cy")
}

func TestOnlyTheNewRowsOfAGrownFileAreApplied(t *testing.T) {
	u := newUser(t)
	type step struct {
		rows string
		sent uint64
	}
	for group, tc := range map[string]struct {
		header, flags string
		steps         []step // ana is removed by hand after the first
		want          string
	}{
		"untimed":   {"op,user", "", []step{{"add,ana", 1}, {"add,ana add,b", 1}, {"add,ana add,b", 0}, {"add,ana add,b remove,b add,b", 2}, {"add,ana", 0}}, "b"},
		"unrelated": {"op,user", "", []step{{"add,ana add,b", 2}, {"add,ana add,c", 2}}, "ana b c"},
		"newest":    {"op,user,time", "--order time", []step{{"add,b,2 add,ana,1", 2}, {"remove,b,4 add,c,3 add,b,2 add,ana,1", 2}}, "c"},
		"rolling":   {"op,user,time", "", []step{{"add,b,1 add,ana,2", 2}, {"add,ana,2 add,c,3", 1}}, "b c"},
		"repeats":   {"op,user,time", "", []step{{"add,ana,1 add,b,1 remove,b,1", 3}, {"add,ana,1 add,b,1 remove,b,1 add,b,1", 1}}, "b"},
		"backdated": {"user,start,end", "", []step{{"b,1, ana,5,", 2}, {"b,1,3 ana,5, c,2,", 2}}, "c"},
		"corrected": {"user,start,end", "", []step{{"b,2,3 ana,5,", 3}, {"b,1,3 ana,5,", 2}}, ""},
	} {
		for i, s := range tc.steps {
			u.sends(s.sent, tc.header+"\n"+strings.ReplaceAll(s.rows, " ", "\n"), "import - -g "+group+" "+tc.flags, "")
			if i == 0 {
				u.run("leave -m ana -g "+group, 0, "")
			}
		}
		u.wantMembers(group, tc.want)
	}
	u.sends(2, "op,user,time\nadd,ana,2\nadd,c,3", "import - -g rolling --label again", "1 applied, 1 rejected")
}

func TestAFileGrowsFromAnImportOfFormat1(t *testing.T) {
	u := newUser(t)
	u.sends(1, "op,user\nadd,ana", "import - -g g", "")
	for _, list := range servicetest.Must(filepath.Glob(filepath.Join(u.Config.Dir, "imports", "*.rows"))) {
		if err := os.Remove(list); err != nil {
			t.Fatal(err)
		}
	}
	u.sends(0, "op,user\nadd,ana", "import - -g g", "Sent nothing")
	u.sends(1, "op,user\nadd,ana\nadd,ben", "import - -g g", "1 new row")
}

func TestAnImportCarriesItsRowsTimes(t *testing.T) {
	u := newUser(t)
	u.sends(1, "op,user,time\nadd,ana,2024-03-01T10:00:00+01:00", "import - -g g", "")
	var e events.Event
	if err := json.Unmarshal(servicetest.Must(u.Log.Membership.Get(t.Context(), 1)).Data, &e); err != nil || e.Time.Format(time.RFC3339) != "2024-03-01T09:00:00Z" {
		t.Errorf("got %+v, %v", e, err)
	}
}

func TestADryRunNeedsNoService(t *testing.T) {
	u := newUser(t)
	u.run("join -g g -m ana", 0, "")
	const file, command = "op,user\nremove,ana\nadd,ben\nadd,cy\nremove,cy", "import - -g g --dry-run --timeout 1s"
	if out := u.pipe(file, command+" --timeout 1m", 0, "1 join, 1 leave."); !strings.Contains(out, "ana") || strings.Contains(out, "cy") {
		t.Errorf("got %s", out)
	}
	if err := u.Stop(); err != nil {
		t.Fatal(err)
	}
	u.sends(0, file, command, "not compared with the live groups")
}
