! chebgrav.h for Fortran 2008, through ISO_C_BINDING. Link with the header's implementation, compiled as C.
module chebgrav
    use, intrinsic :: iso_c_binding, only: c_associated, c_char, c_double, c_int, c_null_char, c_ptr, c_size_t
    implicit none
    private
    public :: chebgrav_open, chebgrav_evaluate, chebgrav_close, c_associated, c_double, c_ptr

    ! Levels: out(1) is the potential, out(2:4) the acceleration and out(5:13) the symmetric gradient.
    integer(c_int), parameter, public :: chebgrav_potential = 0, chebgrav_acceleration = 1, chebgrav_gradient = 2
    integer(c_int), parameter, public :: chebgrav_outputs = 13
    ! Statuses. With any but chebgrav_ok, every output is NaN.
    integer(c_int), parameter, public :: chebgrav_ok = 0, chebgrav_bad_position = 1, chebgrav_out_of_range = 2
    integer(c_int), parameter, public :: chebgrav_failed = 3

    interface
        type(c_ptr) function open_in_c(path, error, error_size) bind(c, name="chebgrav_open")
            import
            character(kind=c_char), intent(in) :: path(*)
            character(kind=c_char), intent(out) :: error(*)
            integer(c_size_t), value :: error_size
        end function

        integer(c_int) function chebgrav_evaluate(table, position, level, out) bind(c)
            import
            type(c_ptr), value :: table
            real(c_double), intent(in) :: position(3)
            integer(c_int), value :: level
            real(c_double), intent(out) :: out(13)
        end function

        subroutine chebgrav_close(table) bind(c)
            import
            type(c_ptr), value :: table
        end subroutine
    end interface

contains

    ! On failure the result is not c_associated, and `error` holds the cause.
    type(c_ptr) function chebgrav_open(path, error)
        character(*), intent(in) :: path
        character(*), intent(out) :: error
        character(len(error) + 1, c_char) :: text
        chebgrav_open = open_in_c(trim(path)//c_null_char, text, len(text, c_size_t))
        error = text(:index(text, c_null_char) - 1)
    end function
end module
