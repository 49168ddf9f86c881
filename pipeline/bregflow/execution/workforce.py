from bregflow.execution.block_pool import BlockPool


class Workforce(BlockPool):
    @property
    def is_idle(self) -> bool:
        return self.must_connect
