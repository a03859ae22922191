"""A Numba pipeline that leaves loops as written. Importing this module imports Numba.

Most loops of ours run over the few words of a key. Unrolled and vectorised for long runs, they
are slower to enter and take much longer to compile.
"""

from __future__ import annotations

from typing import Any

from numba.core import compiler, compiler_machinery, lowering, typed_passes


class _CompactLower(lowering.Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "pp_core_compact_lowering"
    lowering_class = _CompactLower


class CompactCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
