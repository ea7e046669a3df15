// Package filetest gives a key's text to a test in the ways that users give it.
package filetest

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unicode/utf16"
)

// Saved returns paths that hold the text as editors, shells and Kubernetes leave it,
// by the name of each form.
func Saved(t testing.TB, content []byte) map[string]string {
	t.Helper()
	text := strings.TrimSuffix(string(content), "\n") + "\n"
	ending := func(end string) string { return strings.ReplaceAll(text, "\n", end) }
	paths := map[string]string{}
	for form, saved := range map[string]string{
		"plain":           text,
		"no last newline": strings.TrimSpace(text),
		"UTF-8 mark":      "\ufeff" + text,
		"CRLF":            ending("\r\n"),
		"CRLF twice":      ending("\r\r\n"),
		"CR":              ending("\r"),
		"trailing spaces": ending(" \t\u00a0\n"),
		"indented":        "\n    " + ending("\n    "),
		"UTF-16LE":        wide("\ufeff"+ending("\r\n"), binary.LittleEndian),
		"UTF-16BE":        wide("\ufeff"+text, binary.BigEndian),
		"UTF-16, no mark": wide(text, binary.LittleEndian),
		"UTF-32":          wide(strings.Join(strings.Split("\ufeff"+text, ""), "\x00")+"\x00", binary.LittleEndian),
	} {
		paths[form] = filepath.Join(t.TempDir(), "file")
		check(t, os.WriteFile(paths[form], []byte(saved), 0o600))
	}
	if runtime.GOOS != "windows" {
		paths["pipe"] = Pipe(t, []byte(text))
		paths["Secret"] = filepath.Join(Secret(t, map[string][]byte{"file": []byte(text)}), "file")
	}
	return paths
}

func wide(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

// Pipe returns a path such as a shell makes for <(command). The content must fit a pipe's buffer.
func Pipe(t testing.TB, content []byte) string {
	t.Helper()
	r, w, err := os.Pipe()
	check(t, err)
	t.Cleanup(func() { _ = r.Close() })
	_, err = w.Write(content)
	check(t, err)
	check(t, w.Close())
	return fmt.Sprintf("/dev/fd/%d", r.Fd())
}

// Secret returns a directory laid out as Kubernetes mounts a Secret with mode 0440.
func Secret(t testing.TB, files map[string][]byte) string {
	t.Helper()
	dir := t.TempDir()
	const version = "..2026_01_01_00_00_00.1"
	check(t, os.Mkdir(filepath.Join(dir, version), 0o750))
	check(t, os.Symlink(version, filepath.Join(dir, "..data")))
	for name, content := range files {
		check(t, os.WriteFile(filepath.Join(dir, version, name), content, 0o440))
		check(t, os.Symlink(filepath.Join("..data", name), filepath.Join(dir, name)))
	}
	return dir
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
