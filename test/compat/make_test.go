package compat

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/tree"
)

var newFixture = flag.String("make", "", "write the fixture of this `name`")

// oddEvents pin the parser's rules and the words of its rejections.
var oddEvents = []string{
	``, `[]`, `{"op":"join"}`, `{"op":"promote"}`, `{"op":"rotate","id":{}}`, `{"op":"join","member":""}`,
	`{"op":"join","member":"x","member":"y"}`, `{"op":"join","member":"x","weight":7}`, `{"op":"join","member":"x","key_id":"kg1"}`,
	`{"op":"configure","algorithm":"alg9"}`, `{"op":"configure","backward_secrecy":false}`, `{"op":"leave","member":"nobody"}`,
	"\ufeff" + `{"OP":"Join","Member":17,"weight":"0.1234565","wieght":1,"reason":null}`, `{"op":"join","member":"17"}`,
	`{"op":"join","member":"bob","id":"` + repeatedID + `"}`, `{"op":"leave","member":"bob"}`, `{"op":"join","member":"bob","id":"` + repeatedID + `"}`,
}

func TestMakeAFixture(t *testing.T) {
	if *newFixture == "" {
		t.Skip("needs -make")
	}
	s, ctx := site{t, t.TempDir()}, servicetest.Context(t)
	running, p := s.serve(coordinator.Config{SnapshotEvery: 1})
	s.run("coordinator", "credentials", "issue", "reader", "--role", "member", "--group", group, "--out", memberKey)
	for name, suite := range readers {
		identity, err := member.GenerateIdentity(suite)
		s.check(err)
		_, err = p.Join(ctx, group, name, identity.KeyID())
		s.check(errors.Join(err, member.SaveIdentity(s.path(name+".key"), identity)))
	}
	s.run("keygrove", "configure", "--group", group, "--history", "all")
	for name := range readers {
		sealed, err := s.follow(name).Seal(ctx, []byte("from "+name), []byte(associated))
		s.check(errors.Join(err, os.WriteFile(s.path(name+".kg"), sealed, 0o600)))
	}
	s.commit(p, group, oddEvents...)
	s.useVersion2(p)
	s.commit(p, "open", `{"op":"rotate"}`, `{"op":"configure","backward_secrecy":false,"min_weight":0.2}`)
	random := rand.New(rand.NewPCG(1, 1))
	for i, algorithm := range tree.Algorithms() {
		if i == 3 {
			s.run("coordinator", "master", "install")
		}
		for _, name := range []string{group, "open"} {
			s.commit(p, name, fmt.Sprintf(`{"op":"configure","algorithm":%q}`, algorithm))
			for range 8 {
				s.commit(p, name, churn(random, 1+random.IntN(12))...)
			}
		}
	}
	natstest.Eventually(t, "members have moved", s.allMoved)

	s.run("replayer", "export", "--out", archiveFile)
	s.run("coordinator", "backup", backupDir)
	text, err := json.Marshal(s.verify())
	s.check(errors.Join(err, os.WriteFile(s.path(verdictFile), text, 0o600), running.Stop()))

	s.encryptACopyOfTheKeyring()

	file, err := os.OpenFile(filepath.Join("testdata", *newFixture+".zip"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	s.check(err)
	files := zip.NewWriter(file)
	s.check(errors.Join(files.AddFS(os.DirFS(s.dir)), files.Close(), file.Close()))
}

// churn does not track who is in, so some of its events are rejected.
func churn(random *rand.Rand, n int) (texts []string) {
	for range n {
		op := []string{"join", "join", "join", "leave", "leave", "refresh", "reweigh"}[random.IntN(7)]
		texts = append(texts, fmt.Sprintf(`{"op":%q,"member":"m%d","weight":%.2f}`, op, random.IntN(60), 0.01+0.99*random.Float64()))
	}
	return texts
}

func (s site) commit(p *publisher.Publisher, group string, texts ...string) {
	ctx := servicetest.Context(s)
	var records []events.Record
	for _, text := range texts {
		records = append(records, events.Record{Subject: events.DefaultNamespace.Subject(events.TopicMembership, group), Data: []byte(text)})
	}
	js := natstest.Dial(s, connect.Options{DataDir: s.path(dataDir)})
	defer js.Conn().Close()
	last, err := ops.NewLog(js, "").Membership.Append(ctx, records)
	s.check(err)
	group, _, _ = strings.Cut(group, ".") // the rest of the subject says who sent them
	if result, err := p.Await(ctx, group, last); result.Seq == 0 {
		s.Fatal(err)
	}
}

func (s site) allMoved() bool {
	var status struct{ Masters []struct{ Members int } }
	s.check(json.Unmarshal(s.run("keygrove", "status", "--format", "json"), &status))
	return status.Masters[0].Members == 0
}
