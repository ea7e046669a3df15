package main

import (
	"bufio"
	"io"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestOnlyCurrentMembersDecrypt(t *testing.T) {
	u := newUser(t)
	alice, bob := u.addMember("alice"), u.addMember("bob")
	const binary = "\x00\xff\r\n\x1b"
	sealed := u.pipe(binary, "encrypt --associated-data plan"+alice, 0, "")
	if got := u.pipe(sealed, "decrypt --associated-data plan"+bob, 0, ""); got != binary {
		t.Errorf("bob read %q", got)
	}
	u.Leave("team", "bob")
	for _, tc := range []struct{ input, flags, says string }{
		{sealed, "--associated-data other" + alice, "forged"},
		{sealed[:len(sealed)-1], "--associated-data plan" + alice, "forged"},
		{sealed, "--associated-data plan" + bob, "not a member"},
		{sealed, "--associated-data plan" + u.addMember("carol"), "not yours to read"},
		{sealed, "-g team -m alice -i missing.key", "missing.key"},
	} {
		if out := u.pipe(tc.input, "decrypt "+tc.flags, 1, tc.says); out != "" {
			t.Errorf("%s printed %q", tc.flags, out)
		}
	}
}

func TestWatchPrintsEachEpochAndFailsOnRemoval(t *testing.T) {
	u := newUser(t)
	alice := u.addMember("alice")
	u.addMember("bob")
	printed, stdout := io.Pipe()
	var stderr strings.Builder
	exit := make(chan int, 1)
	go func() {
		exit <- execute(servicetest.Context(t), "", stdout, &stderr, strings.Fields("watch --format json"+alice)...)
		_ = stdout.Close()
	}()
	lines := bufio.NewScanner(printed)
	expect := func(text string) {
		t.Helper()
		if !lines.Scan() || !strings.Contains(lines.Text(), text) {
			t.Fatalf("printed %q, want %s", lines.Text(), text)
		}
	}
	expect(`"epoch":2,`)
	u.Rotate("team")
	expect(`"epoch":3,`)
	u.Leave("team", "alice")
	if code := <-exit; code != 1 || !strings.Contains(stderr.String(), "not a member") {
		t.Errorf("exit %d: %s", code, &stderr)
	}
}
