package main

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/embedded"
)

var syncMembers = flag.Int("members", 5000, "size of the group in TestSyncSendsOnlyTheChanges")

func TestSyncSendsOnlyTheChanges(t *testing.T) {
	u, size := newUser(t), *syncMembers
	roster := func(from int) string {
		var file strings.Builder
		for i := range size {
			fmt.Fprintf(&file, "user%d@example.com\n", from+i)
		}
		return file.String()
	}
	u.sends(uint64(size), roster(0), "sync -g g -", "")
	u.sends(uint64(size/100), roster(size/200), "sync -g g -", fmt.Sprintf("%d joins, %[1]d leaves", size/200))
	u.sends(0, roster(size/200), "sync -g g -", "Nothing to change")
}

func TestSyncMatchesKeysWeightsAndGroups(t *testing.T) {
	u := newUser(t)
	key1, key2 := events.KeyID{1}.String(), events.KeyID{2}.String()
	u.sends(4, "user,groups,key_id,weight\nana,x;y,"+key1+",\nben,x,,0.2\ncy,x,"+key1+",0.00001", "sync - --actor hr", "in 2 groups: 4 joins")
	second := "user,groups,key_id,weight\nana,x," + key2 + ",\nben,x,,0.3\ncy,x,,0.00001\ndee,y,,"
	u.sends(0, second, "sync - --dry-run", "1 join, 1 leave, 1 new key id, 1 new weight")
	u.sends(2, second, "sync - -g x --format json", `"refreshes": 1`)
	u.sends(2, second, "sync -", "1 join, 1 leave")
	u.sends(0, second, "sync -", "Nothing to change")
	u.run("status -g x -m ana", 0, key2)

	// The same difference a second time is new, and not a duplicate of the first.
	for range 2 {
		u.run("join -g y -m mal", 0, "")
		u.sends(1, second, "sync -", "1 leave")
	}
	u.wantMembers("y", "dee")
}

func TestSyncRefusesWhatWouldRemoveTheWrongMembers(t *testing.T) {
	u := newUser(t)
	u.sends(8, "a\nb\nc\nd\ne\nf\ng\nh", "sync -g g -", "")
	const all = `["a","b","c","d","e","f","g","h"]`
	for file, says := range map[string]string{
		"":                                      "--allow-empty",
		"user,key_id\n":                         "--allow-empty",
		"[]":                                    "--allow-empty",
		`{"users":[]}`:                          "--allow-empty",
		"user,group\na,other":                   `its first group is "other"`,
		"a\nb\nc\nd\ne":                         "remove 3 of the 8 members of g, and may remove 2: if that is right, give --max-remove 38%",
		`{"users":` + all + `,"total_count":9}`: "--allow-partial",
		`{"@odata.nextLink":"x","users":` + all + `}`:      "--allow-partial",
		`{"users":` + all + `,"meta":{"next_cursor":"x"}}`: "--allow-partial",
		`{"users":` + all + `,"IsTruncated":true}`:         "--allow-partial",
		`{"page":2,"users":` + all + `}`:                   "--allow-partial",
		all[:len(all)-1]:                                   "not closed",
		`{"users":` + all:                                  "cut short",
		"Page 1 of 2\n\nuser,x\na,1":                       "--allow-partial",
		"user,x\na,1\nTotal,1":                             `"Total" on line 3`,
		"Staff list\n\na\nb\nc":                            "is unlike the other names",
		"id\n1\n2":                                         "--column member=",
		"- a\n- b":                                         "--header member",
		"dn: uid=a\nuid: a":                                "--header member",
		"user,weight\na,7\nb,":                             "--skip-invalid",
		"user,weight\na,0.1\na,0.2":                        "lines 2 and 3",
	} {
		u.refuses(file, "sync -g g -", says)
	}
	u.refuses(`{"users":`+all+`,"links":[{"rel":"next"}]}`, "sync -g g - --table users", "--allow-partial")
	u.pipe("a", "sync -", 2, "give --group")
	u.refuses("a", "sync -g g - --dry-run", "7 leaves", "--max-remove")
	u.refuses("a\nb\nc\nd\ne\nf\ng", "sync -g g - --max-remove 0", "may remove 0")

	u.sends(0, `{"total":8,"next":null,"has_more":false,"page":1,"users":`+all+`}`, "sync -g g -", "Nothing to change")
	u.sends(0, `{"total":8,"next":"2","u":["a","b","c","d"]} {"total":8,"u":["e","f","g","h"]}`, "sync -g g - --table u", "Nothing to change")
	u.sends(6, "user,weight\na,7\nb,", "sync -g g - --skip-invalid --max-remove 6", "")
	u.wantMembers("g", "a b")
	u.sends(2, "", "sync -g g - --allow-empty", "2 leaves")
}

func TestSyncLeavesReplicasAlone(t *testing.T) {
	u := newUser(t)
	u.run("join -g g -m old", 0, "")
	replica := servicetest.Must(member.Enrol(servicetest.Context(t), u.Server.JetStream().Conn(), "api", member.Config{Group: "g", Trust: u.Key()}))
	defer replica.Close()
	u.sends(2, "ana", "sync -g g -", "1 join, 1 leave")
	if got := u.groups()["g"]; !strings.HasPrefix(got, "ana api/") {
		t.Errorf("the group has %s", got)
	}
}

func TestAJoinThatIsStoredButNotCommittedIsRemovedToo(t *testing.T) {
	u := newUser(t)
	u.Restart(func(c *coordinator.Config) { c.BatchWindow = 300 * time.Millisecond })
	u.run("join -g g -m ana", 0, "")
	for _, command := range []string{"sync -g g -", "leave --all-groups -m mal"} {
		u.run("join -g g -m mal --no-wait", 0, "")
		u.sends(1, "ana", command, "mal")
		u.wantMembers("g", "ana")
	}
}

func TestLeaveAllGroups(t *testing.T) {
	u := newUser(t)
	u.sends(4, "user,groups\nana,x;y\nben,x;z", "sync -", "")
	u.sends(2, "", "leave --all-groups -m ana --id once", "(sequence 5)\nana is out of y")
	u.refuses("", "leave --all-groups -m ana", "is in no group")
	u.run("join -g x -m ana", 0, "")
	u.run("leave --all-groups -m ana --id once", 1, `"ana" is still in x`)
	u.sends(2, "", "leave --all-groups -m ben --format json", `"group": "z"`)
	u.run("leave -m ben", 2, "group")
	u.run("leave -m ben -g x --all-groups", 2, "all-groups")
}

func TestAPublisherListsOnlyItsOwnGroups(t *testing.T) {
	u, ctx, dir := newUser(t), servicetest.Context(t), t.TempDir()
	s := servicetest.Must(service.StartEmbedded(context.WithoutCancel(ctx), coordinator.Config{Dir: dir}, embedded.Config{Listen: "127.0.0.1:0"}))
	t.Cleanup(func() { _ = s.Stop() })
	t.Setenv("NATS_URL", "")
	t.Setenv("KEYGROVE_DATA", dir)
	for name, group := range map[string]string{"hr": "staff", "all": access.AllGroups} {
		servicetest.Must(access.Registry(datadir.Dir(dir).Users()).Issue(ctx, access.User{Name: name, Role: access.Publisher, Groups: []string{group}}, name+".nk"))
	}
	u.pipe("ana", "sync -g staff - --nkey hr.nk", 0, "1 join")
	u.pipe("ana", "sync -g board - --nkey all.nk", 0, "1 join")
	u.pipe("ben", "sync -g board - --nkey hr.nk --dry-run", 1, "credentials")
	u.run("leave --all-groups -m ana --nkey hr.nk", 1, "credentials")
	u.run("leave --all-groups -m ana --nkey all.nk", 0, "out of board")
}
