package main

import (
	"bufio"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/cli/filter"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

func (u user) save(path, content string) {
	u.t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		u.t.Fatal(err)
	}
}

func (u user) load(path string) string {
	u.t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		u.t.Fatal(err)
	}
	return string(content)
}

func (u user) expectNone(patterns ...string) {
	u.t.Helper()
	for _, pattern := range patterns {
		if found, _ := filepath.Glob(pattern); len(found) > 0 {
			u.t.Errorf("%s was left behind", found)
		}
	}
}

func TestEveryFormatGoesThroughFilesAndRewrap(t *testing.T) {
	u := newUser(t)
	alice, plan := u.addMember("alice")+" --associated-data x", strings.Repeat("\x00\xff plan\r\n", 200_000)
	u.save("plan", plan)
	formats := map[string]string{"--age=false": "\x01\x81", "--age": "age-encryption.org/v1\n-> keygrove team\n", "--armor": "-----BEGIN AGE"}
	for flag := range formats {
		u.run("encrypt "+flag+" plan file"+flag+alice, 0, "")
	}
	carol := u.addMember("carol") + " --associated-data x"
	for flag, start := range formats {
		file := "file" + flag
		u.run("decrypt "+file+carol, 1, "not yours to read")
		u.run("rewrap "+file+" "+file+alice, 0, "")
		u.run("decrypt --force "+file+" copy"+carol, 0, "")
		if moved := u.load(file); !strings.HasPrefix(moved, start) || u.load("copy") != plan || u.pipe(moved, "decrypt - -"+carol, 0, "") != plan {
			t.Errorf("%s: the file starts with %.40q, or does not decrypt to the plan", flag, moved)
		}
	}
}

func TestAnOutputFileIsWholeOrAbsent(t *testing.T) {
	u := newUser(t)
	alice := u.addMember("alice")
	file := u.pipe(strings.Repeat("x", 1<<20), "encrypt --age"+alice, 0, "")
	u.save("kept", "kept")
	for _, damaged := range []string{file[:len(file)-1], file[:len(file)/2], file[:900_000] + "changed" + file[900_007:], ""} {
		for _, command := range []string{"decrypt", "rewrap"} {
			u.pipe(damaged, command+" - out"+alice, 1, "nothing was written to out")
			u.pipe(damaged, command+" --force - kept"+alice, 1, "forged or damaged")
		}
	}
	u.pipe(file, "decrypt - kept"+alice, 1, "--force")
	u.run("encrypt missing out"+alice, 1, "missing")
	u.run("encrypt . out"+alice, 1, "read .")
	u.run("encrypt a b c"+alice, 2, "at most 2")
	u.pipe(file, "decrypt - "+os.DevNull+alice, 0, "")
	if u.expectNone("out", ".tmp-*"); u.load("kept") != "kept" {
		t.Error("a failed command changed its output file")
	}
}

func TestAnInterruptLeavesNoOutputFile(t *testing.T) {
	u := newUser(t)
	args := strings.Fields("encrypt --age - out" + u.addMember("alice"))
	stdin, typed := io.Pipe()
	defer func() { _ = typed.Close() }()
	root := rootCommand()
	root.SetIn(stdin)
	root.SetErr(t.Output())
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	exit := make(chan int, 1)
	go func() { exit <- cli.Run(ctx, root, args) }()
	natstest.Eventually(t, "the output is begun", func() bool {
		found, _ := filepath.Glob(".tmp-*")
		return len(found) > 0
	})
	if interrupt(); <-exit != 1 {
		t.Error("the command did not fail")
	}
	u.expectNone("out", ".tmp-*")
}

func TestDetailedExitCodes(t *testing.T) {
	u := newUser(t)
	alice, bob := u.addMember("alice"), u.addMember("bob")
	files := []string{u.pipe("plan", "encrypt"+alice, 0, ""), u.pipe("plan", "encrypt --age"+alice, 0, "")}
	carol := u.addMember("carol")
	u.Leave("team", "bob")
	expect := func(code int, input, command string) {
		t.Helper()
		u.pipe(input, command+" --detailed-exit-code", code, "")
		u.pipe(input, command, min(code, 1), "")
	}
	for _, file := range files {
		expect(0, file, "decrypt"+alice)
		expect(1, file, "decrypt missing"+alice)
		expect(3, file[:len(file)-1], "decrypt"+alice)
		expect(4, file, "decrypt"+bob)
		expect(5, file, "rewrap"+carol)
	}
	if err := u.Stop(); err != nil {
		t.Fatal(err)
	}
	for _, command := range []string{"decrypt" + alice, "status", "rotate -g team"} {
		u.timesOut(files[0], command+" --detailed-exit-code", 6, "")
		u.timesOut(files[0], command, 1, "")
	}
	t.Setenv("NATS_URL", "")
	expect(6, files[0], "decrypt"+alice)
}

func TestInputPastTheLimitIsRefused(t *testing.T) {
	const limit = 1 << 20
	stream := &filter.Input{Reader: bufio.NewReader(strings.NewReader(strings.Repeat("x", limit+1)))}
	for _, in := range []*filter.Input{stream, {Size: limit + 1}} { // a file is refused unread
		if _, err := readAll(in, limit); err == nil || !strings.Contains(err.Error(), "1 MiB") {
			t.Errorf("got %v", err)
		}
	}
}
