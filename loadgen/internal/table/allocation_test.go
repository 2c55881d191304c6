//go:build !race

package table

import (
	"runtime"
	"strings"
	"testing"
)

// parseCost counts garbage too, so it bounds the peak as well as what stays.
func parseCost(raw []byte) (allocated int, err error) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = Parse(raw, 0)
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc), err
}

func TestParseAddsLittleToTheFile(t *testing.T) {
	short := "id,n\n" + strings.Repeat("12345,7\n", 1<<17)
	for name, c := range map[string]struct {
		file    string
		percent int
	}{
		"short rows":    {short, 15},
		"CRLF and mark": {"\uFEFF" + crlf(short), 15},
		"UTF-16":        {asUTF16(crlf(short)), 60},
		"one digit":     {"n\n" + strings.Repeat("7\n", 1<<19), 28},
		"empty cells":   {strings.Repeat("h,", 99) + "h\n" + strings.Repeat(strings.Repeat(",", 99)+"7\n", 1<<14), 53},
		"long cells":    {"n\n" + strings.Repeat(strings.Repeat("x", longCell)+"\n", 1<<12), 20},
		"one huge cell": {"n\n\"" + strings.Repeat(`x""`, 1<<19) + `"`, 3},
		"a huge name":   {strings.Repeat("n", 1<<20) + "\n7", 3},
	} {
		if got, err := parseCost([]byte(c.file)); err != nil || got > len(c.file)*c.percent/100 {
			t.Errorf("%s: allocated %d%% of the file's size, want at most %d%%; error %v", name, 100*got/len(c.file), c.percent, err)
		}
	}
}

func TestLimitsComeBeforeMemory(t *testing.T) {
	for want, raw := range map[string][]byte{
		"limit of 16384 columns": []byte(strings.Repeat("a,", 1<<22)),
		"limit of 1 GiB":         make([]byte, maxSize+1), // its pages are never touched
	} {
		if got, err := parseCost(raw); err == nil || !strings.Contains(err.Error(), want) || got > 3<<20 {
			t.Errorf("allocated %d bytes and got %v, want the %s", got, err, want)
		}
	}
}

func TestCellDoesNotAllocate(t *testing.T) {
	table := mustParse(t, "a,b\n"+strings.Repeat("x", 2*longCell)+",\"say \"\"so\"\"\"\n")
	size := 0
	if n := testing.AllocsPerRun(100, func() { size += len(table.Cell(0, 0)) + len(table.Cell(0, 1)) }); n > 0 {
		t.Errorf("Cell allocates %v times, want 0", n)
	}
}
