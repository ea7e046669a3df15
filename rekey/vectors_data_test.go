package rekey_test

import (
	"slices"
	"strings"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
)

func (c *craft) addSealed() {
	const plaintext = "hello"
	key := keyAt(9)
	// The tag is right for the wrong header, so only a check of the header refuses it.
	headed := func(comment string, key rekey.EpochKey, prefix string, hint []byte) vectors.Sealed {
		header := slices.Concat([]byte(prefix), hint, salt[:])
		message := rekey.SealCipher(key, salt).Seal(slices.Clone(header), make([]byte, 12), []byte(plaintext), header)
		return vectors.Sealed{Comment: comment, Key: keyVectorOf(key), Message: vectors.Hex(message), Result: vectors.Invalid}
	}
	genuine, hint, zero := key.Seal(salt, []byte(plaintext), nil), key.Context[:8], keyAt(0)
	changed := func(comment string, message vectors.Hex) vectors.Sealed {
		return vectors.Sealed{Comment: comment, Key: keyVectorOf(key), Message: message, Result: vectors.Invalid}
	}
	c.file.Sealed = append(c.file.Sealed,
		sealed("an epoch of two bytes", keyAt(128), plaintext, ""),
		sealed("a large epoch", keyAt(large), plaintext, ""),
		sealed("bytes that are not text", key, strings.Repeat("\x00\xff\x80", 100), "\xfe\x00"),
		headed("epoch 0, under a key of epoch 0", zero, "\x01\x81\x00", zero.Context[:8]),
		headed("authentic, but it names epoch 0", key, "\x01\x81\x00", hint),
		headed("authentic, but it names another epoch", key, "\x01\x81\x08", hint),
		headed("authentic, but it names this epoch only in its low 32 bits", key, "\x01\x81\x89\x80\x80\x80\x10", hint),
		headed("authentic, but it names another context", key, "\x01\x81\x09", []byte(flipped(hint, 7))),
		headed("authentic, but of version 2", key, "\x02\x81\x09", hint),
		headed("authentic, but of another kind", key, "\x01\x80\x09", hint),
		headed("authentic, but its epoch is not in its shortest form", key, "\x01\x81\x89\x00", hint),
		changed("a changed tag", flipped(genuine, len(genuine)-1)),
		changed("a byte after the tag", vectors.Hex(genuine)+"\x00"),
		changed("an empty message with a tag of 12 bytes", vectors.Hex(key.Seal(salt, nil, nil)[:35+12])),
		changed("nothing", ""),
	)
	c.file.Exports = append(c.file.Exports,
		export(c.t, key, "longest", rekey.MaxExportLen), export(c.t, key, "a\x00b", 16), export(c.t, key, strings.Repeat("label ", 50), 16))
	c.file.BadExportLengths = []int{0, rekey.MaxExportLen + 1, 1<<16 + 32}
}

func (c *craft) addNames() {
	add := func(comment, name string, group, member bool) {
		c.file.Names = append(c.file.Names, vectors.Name{Comment: comment, Name: vectors.Hex(name), Group: group, Member: member})
	}
	add("every kind of character in a group", "AZaz09_-", true, true)
	add("empty", "", false, false)
	add("128 letters", strings.Repeat("g", 128), true, true)
	add("129 letters", strings.Repeat("g", 129), false, true)
	add("256 bytes in 128 characters", strings.Repeat("é", 128), false, true)
	add("257 bytes in 129 characters", strings.Repeat("é", 128)+"m", false, false)
	for _, name := range []string{"a.b", "*", ">", "a b", "a/b", "~", "é", "😀"} {
		add("the text "+name, name, false, true)
	}
	add("a newline at the end", "ops\n", false, false)
	add("a zero byte", "a\x00b", false, false)
	add("U+007F", "a\x7fb", false, false)
	add("U+009F", "a\u009fb", false, false)
	add("U+00A0", "a\u00a0b", false, true)
	add("Latin-1", "caf\xe9", false, false)
	add("a surrogate", "\xed\xa0\x80", false, false)
}
