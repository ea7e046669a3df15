package main

import (
	"errors"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/keygrove/keygrove/internal/cli"
)

type logFlags struct{ level, format string }

func (f *logFlags) addFlags(flags *pflag.FlagSet) {
	flags.StringVar(&f.level, "log-level", "info", "lowest `LEVEL` to log: debug, info, warn or error")
	flags.StringVar(&f.format, "log-format", "", "`FORMAT` of the log: text or json; by default text on a terminal")
}

func (f *logFlags) logger(w io.Writer) (*zap.Logger, error) {
	level, err := zapcore.ParseLevel(f.level)
	if err != nil {
		return nil, cli.Usagef("--log-level must be debug, info, warn or error")
	}
	config := zap.NewProductionEncoderConfig()
	config.EncodeTime, config.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewJSONEncoder(config)
	switch {
	case f.format == "text", f.format == "" && cli.IsTerminal(w):
		encoder = zapcore.NewConsoleEncoder(config)
	case f.format != "json" && f.format != "":
		return nil, cli.Usagef("--log-format must be text or json")
	}
	// Clients can cause some lines, and must not be able to fill the disk with them.
	const firstInASecond, thenEvery = 10, 1000
	core := zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level)
	return zap.New(zapcore.NewSamplerWithOptions(core, time.Second, firstInASecond, thenEvery)), nil
}

// A sizeFlag is a number of bytes. Its units are powers of 1024, as in nats-server's.
type sizeFlag int64

func (s *sizeFlag) String() string { return strconv.FormatInt(int64(*s), 10) }
func (s *sizeFlag) Type() string   { return "SIZE" }

func (s *sizeFlag) Set(text string) error {
	digits := strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(text), "B"), "I")
	shift := 0
	for i, unit := range []string{"K", "M", "G", "T"} {
		if number, ok := strings.CutSuffix(digits, unit); ok {
			digits, shift = number, 10*(i+1)
			break
		}
	}
	n, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
	if err != nil || n < 0 || n > math.MaxInt64>>shift {
		return errors.New("write a whole number of bytes, KiB, MiB, GiB or TiB")
	}
	*s = sizeFlag(n << shift)
	return nil
}
