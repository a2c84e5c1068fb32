# Reads every Kbuild file and turns what they declare into rules. The root Kbuild gives the syntax.

include Kbuild

Q := $(if $(filter 1,$(V)),,@)
comma := ,
# The make that installs the compiler runs without one.
ask-compiler = $(shell $(CC) $1 2>/dev/null || true)
kinds := libraries programs modules tests test-scripts test-helpers test-modules
settings := y libs cflags needs bare run

# --- Reading -------------------------------------------------------------------------------------
#
# What a Kbuild says about NAME moves to KEY.y, KEY.libs and so on, and its variables are undefined
# for the next one. KEY is NAME for programs and libraries, and FOLDER/NAME for everything else.

local-names = $(modules) $(tests) $(test-scripts) $(test-helpers) $(test-modules)
key = $(if $(filter $1,$(local-names)),$(src)/$1,$1)
objects-here = $(patsubst $(CURDIR)/%,$(O)/obj/%,$(abspath $(addprefix $(src)/,$1)))

define take-setting # NAME, SETTING
$(call key,$1).$2 := $$($(call key,$1).$2) \
	$$(if $(filter y,$2),$$(call objects-here,$$($1-$2)),$$($1-$2))
undefine $1-$2
endef

define take-object-setting # CFLAGS or DEPS, OBJECT
$(call objects-here,$2).$1 := $$($1_$2)
undefine $1_$2
endef

define take-target # KIND, NAME
all-$1 += $(call key,$2)
$(call key,$2).folder := $(src)
$(call key,$2).default := $(obj)/$2.o
endef

# The variables of the Kbuild just read that match a pattern, less the pattern's fixed part.
declared = $(patsubst $1,%,$(filter $1,$(filter-out $(known-variables),$(.VARIABLES))))

define read-kbuild # FOLDER
src := $1
obj := $(O)/obj/$1
$(foreach kind,$(kinds),$(eval $(kind) :=))
ccflags-y :=
include $1/Kbuild
$(O)/obj/$1/.ccflags := $$(ccflags-y)
$$(foreach s,$(settings),$$(foreach n,$$(call declared,%-$$s),$$(eval $$(call take-setting,$$n,$$s))))
$$(foreach s,CFLAGS DEPS,$$(foreach o,$$(call declared,$$s_%.o), \
	$$(eval $$(call take-object-setting,$$s,$$o.o))))
$$(foreach k,$(kinds),$$(foreach n,$$($$k),$$(eval $$(call take-target,$$k,$$n))))
endef

all-libraries := libperch
libperch.folder := runtime
ccflags-y :=
kbuild-files := $(sort $(shell find $(wildcard $(source-folders)) -name Kbuild))
known-variables := $(.VARIABLES)
$(foreach file,$(kbuild-files),$(eval $(call read-kbuild,$(patsubst %/Kbuild,%,$(file)))))

# --- Commands ------------------------------------------------------------------------------------

# Runs cmd-$1 when a prerequisite is newer or the command differs from the one that last ran.
quote = '$(subst ','\'',$1)'
differs = $(subst x$1,,x$2)$(subst x$2,,x$1)
stamp = $(@D)/.$(@F).cmd
if-changed = $(if $(filter-out FORCE,$?)$(call differs,$(strip $(cmd-$1)),$(strip $(file <$(stamp)))), \
	@set -e; mkdir -p $(@D); \
	$(if $(Q),printf '  %-7s %s\n' $1 $(@:$(O)/obj/%=%),echo $(call quote,$(strip $(cmd-$1)))); \
	$(cmd-$1); $2 printf '%s' $(call quote,$(strip $(cmd-$1))) >$(stamp))

# The flags that one object adds to the base flags.
object-flags = $(if $(filter $(O)/obj/tests/%,$1),$(test-cflags)) $($(dir $1).ccflags) \
	$($1.target-cflags) $($1.CFLAGS)
inputs = $(filter $(O)/obj/%.o,$^)
whole-libperch := -Wl,--whole-archive $(O)/lib/libperch.a -Wl,--no-whole-archive \
	-Wl,--export-dynamic,--version-script=$(O)/obj/exports.map $(libperch.libs)

# A signal handler must tell the runtime's code from that of a program which it is linked into.
OBJCOPY ?= $(call ask-compiler,-print-prog-name=objcopy)
OBJCOPY := $(OBJCOPY)
mark-runtime = ; $(OBJCOPY) --rename-section .text=perch_text \
	--rename-section .text.unlikely=perch_text_cold --rename-section .text.unlikely.=perch_text_cold $@
cmd-CC = $(CCACHE) $(CC) $(base-cppflags) $(base-cflags) $(call object-flags,$@) -MMD -MP -c $< -o $@ \
	$(if $(filter $@,$(libperch.y)),$(mark-runtime))
cmd-AS = $(cmd-CC)
cmd-AR = rm -f $@; $(AR) rcsD $@ $(inputs)
cmd-LD = $(CC) $(base-ldflags) -o $@ $(inputs) $(link-flags)
check = $(if $(filter 1,$(C)),$(scripts)/run-sparse $(base-cppflags) $(call object-flags,$@) $<;)

.PHONY: FORCE
FORCE:

$(O)/obj/%.o: %.c FORCE
	$(call if-changed,CC,$(check))

$(O)/obj/%.o: %.S FORCE
	$(call if-changed,AS)

# A program must go on exporting what the C library and the sanitizers look for in it.
$(O)/obj/exports.map: runtime/libperch.map
	$(Q)mkdir -p $(@D) && sed '/local:/d' $< >$@

# --- Rules ---------------------------------------------------------------------------------------

objects-of = $(or $(strip $($1.y)),$($1.default))
test-path = $(O)/tests/$(1:tests/%=%)
folder-aids = $(foreach k,$(all-test-helpers),$(if $(filter $1,$($k.folder)),$(call test-path,$k))) \
	$(foreach k,$(all-test-modules),$(if $(filter $1,$($k.folder)),$(call test-path,$k).so))

define link # KEY, OUTPUT, LINKER FLAGS, COMPILER FLAGS
all-objects += $(call objects-of,$1)
$(foreach o,$(call objects-of,$1),$(eval $o.target-cflags += $4 $($1.cflags)))
$2: private link-flags := $$($1.libs) $3
$2: $(call objects-of,$1) $(filter $(O)/%,$($1.libs)) FORCE | $($1.needs)
	$$(call if-changed,LD)
endef

define executable # KEY, OUTPUT
$(call link,$1,$2,$(if $(strip $($1.bare)),,$$(whole-libperch)))
$2: $(if $(strip $($1.bare)),,$(O)/lib/libperch.a $(O)/obj/exports.map)
endef

module = $(call link,$1,$2,-shared,-fvisibility=default -fstack-clash-protection)

define library # NAME
$(call link,$1,$(O)/lib/$1.so.$(ABI),-shared -Wl$(comma)-soname=$1.so.$(ABI) \
	-Wl$(comma)--version-script=$($1.folder)/$1.map $(if $(SANITIZE),,-Wl$(comma)-z$(comma)defs))
$(O)/lib/$1.so.$(ABI): $($1.folder)/$1.map
$(O)/lib/$1.so: | $(O)/lib/$1.so.$(ABI)
	$(Q)ln -sf $1.so.$(ABI) $$@
$(O)/lib/$1.a: $(call objects-of,$1) FORCE
	$$(call if-changed,AR)
endef

$(foreach k,$(all-libraries),$(eval $(call library,$k)))
$(foreach k,$(all-programs),$(eval $(call executable,$k,$(O)/bin/$k)))
$(foreach k,$(all-modules),$(eval $(call module,$k,$(O)/modules/$(notdir $k).so)))
$(foreach k,$(all-tests) $(all-test-helpers),$(eval $(call executable,$k,$(call test-path,$k))))
$(foreach k,$(all-test-modules),$(eval $(call module,$k,$(call test-path,$k).so)))
$(foreach k,$(all-tests),$(eval $(call test-path,$k): | $(call folder-aids,$($k.folder))))

all-objects := $(sort $(all-objects))
$(foreach o,$(all-objects),$(if $($o.DEPS),$(eval $o: $($o.DEPS))))
$(filter $(O)/obj/tests/%,$(all-objects)): | $(kselftest)/kselftest_harness.h

products := $(foreach k,$(all-libraries),$(O)/lib/$k.so $(O)/lib/$k.so.$(ABI) $(O)/lib/$k.a) \
	$(all-programs:%=$(O)/bin/%) $(foreach k,$(all-modules),$(O)/modules/$(notdir $k).so)
test-products := $(foreach k,$(all-tests) $(all-test-helpers),$(call test-path,$k)) \
	$(foreach k,$(all-test-modules),$(call test-path,$k).so)

-include $(wildcard $(all-objects:.o=.d))
