package access_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

// publishers counts the stored events by the publisher that the fold finds in them.
func (d *deployment) publishers(t *testing.T) map[string]int {
	t.Helper()
	stream, counts := ops.NewLog(d.coordinator, ns).Membership, map[string]int{}
	last, err := stream.Last(t.Context())
	check(t, err)
	for seq := range last {
		record, err := stream.Get(t.Context(), seq+1)
		check(t, err)
		counts[ns.Parse(record, 2).Publisher]++
	}
	return counts
}

func TestAPublisherCannotPassAsAnother(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		const asHR = ours + ".by.hr"
		longest := strings.Repeat("x", 64)
		for _, user := range []string{"hr", longest} {
			request(t, d.client(t, user, access.Publisher, "ours").Conn(), &nats.Msg{Subject: ours, Data: []byte(`{"op":"rotate"}`)})
		}
		for name, group := range map[string]string{"one": "ours", "all": access.AllGroups} {
			nc := d.client(t, name, access.Publisher, group).Conn()
			request(t, nc, &nats.Msg{Subject: ours, Data: []byte(`{"op":"rotate","publisher":"hr","actor":"hr","by":"hr"}`)})
			for _, subject := range []string{asHR, ours + ".service.hr", ours + ".expired.hr", ours + ".by." + name} {
				refused(t, nc, subject)
				check(t, nc.PublishRequest("keygrove.ask.status.ours", subject, nil))
			}
			stored := 1
			for header, value := range map[string]string{
				"Nats-Subject": asHR, "Nats-Request-Info": `{"acc":"publisher-hr","user":"hr","name":"hr"}`,
				"Nats-Stream-Source": "X 1 > > " + asHR, "Publisher": "hr",
			} {
				answer := request(t, nc, &nats.Msg{Subject: ours, Data: []byte(`{"op":"rotate"}`), Header: nats.Header{header: {value}}})
				if !bytes.Contains(answer.Data, []byte(`"error"`)) {
					stored++
				} else {
					t.Logf("%s: %s", header, answer.Data)
				}
			}
			if got := d.publishers(t)[name]; got != stored || stored == 1 {
				t.Errorf("%d of the %d events that %s stored bear its name", got, stored, name)
			}
		}
		if got := d.publishers(t); len(got) != 4 || got["hr"] != 1 || got[longest] != 1 {
			t.Errorf("the log's publishers are %v", got)
		}
	})
}

func TestEveryUserNameFitsASubject(t *testing.T) {
	names := []string{"", strings.Repeat("x", 64), strings.Repeat("x", 65)}
	for c := range rune(256) {
		names = append(names, string(c), "a"+string(c))
	}
	for _, name := range names {
		if (access.User{Name: name, Role: access.Auditor}).Check() == nil && events.CheckService(name) != nil {
			t.Errorf("%q is a valid user, whose events would be rejected", name)
		}
	}
}

// testdata/users-format1.conf was written by the first release.
func TestAReleasedUsersFileNamesPublishersOnceRewritten(t *testing.T) {
	t.Parallel()
	const released = "testdata/users-format1.conf"
	users, _, err := access.Load(released)
	check(t, err)
	content, err := os.ReadFile(released)
	check(t, err)
	logins := map[string]nats.Option{}
	for _, u := range users {
		key, err := nkeys.CreateUser()
		check(t, err)
		public, err := key.PublicKey()
		check(t, err)
		content, logins[u.Name] = bytes.ReplaceAll(content, []byte(u.NKey), []byte(public)), nats.Nkey(public, key.Sign)
	}
	file := filepath.Join(t.TempDir(), "users.conf")
	check(t, os.WriteFile(file, content, 0o600))
	s := natstest.StartFile(t, file)

	d := &deployment{coordinator: s.JetStream(logins["ops"])}
	d.setUp(t, 1)
	hr := s.Connect(logins["hr"])
	request(t, hr, &nats.Msg{Subject: ours})
	check(t, access.Registry(file).Rewrite(t.Context()))
	s.Reload()
	s.Reload()
	request(t, hr, &nats.Msg{Subject: ours})
	if got := d.publishers(t); len(got) != 2 || got[""] != 1 || got["hr"] != 1 {
		t.Errorf("the log's publishers are %v, want one unknown and then hr", got)
	}
}
