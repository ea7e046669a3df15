package compat

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
)

func TestAStoreOfTheFirstReleaseTakesANewSigningKey(t *testing.T) {
	t.Parallel()
	s, want := unpack(t, "testdata/v1.zip")
	trustFile := func() []byte {
		text, err := os.ReadFile(datadir.Dir(s.path(dataDir)).Trust())
		s.check(err)
		return text
	}
	released := trustFile()
	running, _ := s.serve(coordinator.Config{})
	if !bytes.Equal(trustFile(), released) {
		t.Error("an upgrade changed coordinator.pub")
	}
	s.run("coordinator", "signing-key", "install", strings.TrimSuffix(string(s.run("coordinator", "signing-key", "add")), "\n"))
	s.run("coordinator", "signing-key", "retire")
	s.check(running.Stop())
	if bytes.Contains(trustFile(), released) {
		t.Error("coordinator.pub still trusts the first key")
	}
	if got := s.verify("--archive", archiveFile); got != want {
		t.Errorf("the old archive gets %+v, want %+v", got, want)
	}
	s.wantWhole(want)
	s.run("replayer", "export", "--out", "changed.gz")
	if got := s.verify("--archive", "changed.gz", "--since", want.Head); !got.OK {
		t.Errorf("a new archive gets %+v", got)
	}
}
