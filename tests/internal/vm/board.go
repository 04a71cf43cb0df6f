package vm

// A Board is a machine that QEMU emulates and Debian has a kernel for.
type Board struct {
	debianArch string
	kernel     string // the package that depends on the current one
	qemu       []string
	goEnv      []string
}

// The boards.
var (
	PC = Board{
		debianArch: "amd64", kernel: "linux-image-amd64",
		qemu:  []string{"qemu-system-x86_64"},
		goEnv: []string{"GOARCH=amd64"},
	}
	// Malta has the 32-bit MIPS core of many access points, little-endian.
	Malta = Board{
		debianArch: "mipsel", kernel: "linux-image-4kc-malta",
		qemu:  []string{"qemu-system-mipsel", "-M", "malta", "-cpu", "24Kf"},
		goEnv: []string{"GOARCH=mipsle", "GOMIPS=softfloat"},
	}
)
