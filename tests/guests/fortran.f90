! Formatted and unformatted files, the command line and the clock, through the Fortran library.
program files
  implicit none
  real(8) :: values(3) = [1.5d0, -2.25d0, 1d100], back(3)
  integer :: unit, before, after
  character(32) :: line

  call system_clock(before)
  open(newunit=unit, status='scratch', form='unformatted')
  write(unit) values
  rewind(unit)
  read(unit) back
  if (any(back /= values)) error stop 'unformatted'

  open(newunit=unit, file='text', status='new')
  write(unit, '(F6.2)') values(2)
  rewind(unit)
  read(unit, '(A)') line
  close(unit, status='delete')
  if (line /= ' -2.25') error stop 'formatted'

  call system_clock(after)
  if (after < before .or. command_argument_count() /= 0) error stop 'environment'
  print '(A)', 'ok'
end program
