package main

import (
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestEachOperationSaysWhatItDid(t *testing.T) {
	u := newUser(t)
	u.run("join -g team -m alice --weight 0.25", 0, "alice is in team from epoch 1")
	u.run("join -g team -m alice", 1, "already")
	u.run("join -g team -m alice --format json", 1, `"already_member"`)
	u.run("refresh -g team -m alice --key-id "+u.run("keygen --suite X25519 --out alice.key", 0, "kg1"), 0, "new secrets in team from epoch 2")
	u.run("reweigh -g team -m alice --weight 0.75", 0, "new weight")
	u.run("status -g team -m alice --format csv", 0, "team,2,alice,0.75,kg1")
	u.run("rotate -g team", 0, "new key from epoch 3")
	u.run("configure -g team --algorithm Reshape --min-weight 0.1", 0, "configured")
	u.run("status -g team --format csv", 0, "team,3,1,reshape,true,0.1")
	u.run("status", 0, "7 committed, 0 waiting")
	u.run("leave -g team -m alice --id ticket", 0, "alice is out of team from epoch 4")
	u.run("leave -g team -m alice --id ticket", 0, "applied before")
	u.run("join -g team -m alice --id ticket", 1, "the id is taken")
	u.run("leave -g taem -m alice", 1, `leave of "alice" in taem`)
	u.run("status -g taem", 0, "never had a member")
	u.run("status -g team -m alice", 1, "not a member")
}

func TestWrongUsageStoresNothing(t *testing.T) {
	u := newUser(t)
	u.run("join -m alice", 2, "group")
	u.run("join -g a.b -m alice", 2, "letters, digits")
	u.run("join -g team -m alice --weight 7", 2, "--weight")
	u.run("join -g team -m alice bob", 2, `unexpected argument "bob"`)
	u.run("leave -g team -m alice -m bob", 2, "one name")
	u.run("join -g team --member --no-wait", 2, "seems to be missing")
	u.run("configure -g team", 2, "algorithm")
	u.run("configure -g team --algorithm alg9", 2, "reshape")
	u.run("status -m alice", 2, "needs --group")
	u.run("keygen --out k --suite rsa", 2, "x25519")
	if last, err := u.Log.Membership.Last(t.Context()); last != 0 || err != nil {
		t.Errorf("%d events were stored, %v", last, err)
	}
}

func TestASecretPastedAsAKeyIDIsNotRepeated(t *testing.T) {
	u := newUser(t)
	u.run("keygen --out alice.key", 0, "kg1")
	u.run("keygen --out alice.key", 1, "choose another --out")
	identity := string(servicetest.Must(os.ReadFile("alice.key")))
	var said strings.Builder
	code := execute(t.Context(), "", &said, &said, "join", "-g", "team", "-m", "alice", "--key-id="+identity)
	lines := strings.Split(strings.TrimSpace(identity), "\n")
	if code != 2 || strings.Contains(said.String(), lines[len(lines)-2][:12]) {
		t.Errorf("exit %d: %s", code, &said)
	}
}

func TestWithoutACoordinatorAChangeWaitsInTheLog(t *testing.T) {
	u := newUser(t)
	if err := u.Stop(); err != nil {
		t.Fatal(err)
	}
	u.run("join -g team -m alice --no-wait", 0, "stored at sequence 1")
	u.timesOut("", "join -g team -m bob --id hire", 1, `again with --id "hire"`)
	u.Restart()
	u.run("join -g team -m bob --id hire --format json", 0, `"applied"`)
	u.run("status -g team -m alice", 0, "alice")
}

func TestHelpAndOutputSayWhatAChangeDoesToOldData(t *testing.T) {
	u := newUser(t)
	u.run("configure --help", 0, "no earlier epoch")
	u.run("configure -g team --backward-secrecy false", 0, "no earlier epoch")
	for command, flags := range map[string]string{"refresh": " --key-id " + u.run("keygen --out new.key", 0, "kg1"), "leave": ""} {
		u.addMember(command)
		u.run(command+" --help", 0, "loses access to data that was sealed before")
		if stdout := u.run(command+" -g team -m "+command+flags, 0, "loses access to data that was sealed before"); strings.Count(stdout, "\n") != 1 {
			t.Errorf("scripts read one line from %s, and get %q", command, stdout)
		}
	}
}
